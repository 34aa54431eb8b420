// Package client connects a service to thetad: it keeps the current θ at hand,
// and reports the jobs that thetad learns from.
//
// An HTTP service needs only [Join] and [Middleware]. Any other times its jobs with
// [Service.Arrive]. A program that just follows θ uses [Watch], and one that sends
// job messages of its own making uses a [Producer].
//
// The package depends on nats.go and the standard library alone.
package client
