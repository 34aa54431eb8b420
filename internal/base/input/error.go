// Package input holds what every reader of users' files shares: the error
// that blames the input, suggestions for misspelt words, and text decoding.
package input

import (
	"errors"
	"fmt"
)

// Error is a fault in what the user gave. Commands exit with status 2 on one.
type Error struct {
	Place string // such as "mm1.toml:4: theta.service"; may be empty
	Err   error  // the value, the rule that it breaks, and the remedy
}

// Errorf returns an [Error] at place. The format may wrap an error with %w.
func Errorf(place, format string, args ...any) error {
	return &Error{Place: place, Err: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	if e.Place == "" {
		return e.Err.Error()
	}
	return e.Place + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Is reports whether err is the input's fault.
func Is(err error) bool {
	_, ok := errors.AsType[*Error](err)
	return ok
}
