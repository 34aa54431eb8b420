package client

import (
	"fmt"
	"strings"
	"unicode"
)

// A producer that may send a message twice names itself in one header, and
// numbers its messages in the other. thetad then ignores a repeat.
const (
	ProducerHeader = "Thetad-Producer"
	SequenceHeader = "Thetad-Sequence"
)

// MaxJobs is the most jobs that one message may hold.
const MaxJobs = 50_000

// ThetaSubject returns the subject that carries the updates of the named run.
func ThetaSubject(name string) string { return "thetad." + name + ".theta" }

// JobsSubject returns the subject that takes the jobs of the named run.
func JobsSubject(name string) string { return "thetad." + name + ".jobs" }

// UpdateStream returns the JetStream stream that keeps the updates of the named run.
func UpdateStream(name string) string { return "thetad_" + name + "_updates" }

// CheckName reports whether a run can have the name. It is part of subjects, and
// of the names of streams.
func CheckName(name string) error {
	if name == "" || !isToken(name) {
		return fmt.Errorf("%q is not the name of a run: use letters, digits, - and _", name)
	}
	return nil
}

// CheckDomain reports whether a JetStream domain can have the name. The empty one
// stands for the server's own.
func CheckDomain(domain string) error {
	if !isToken(domain) {
		return fmt.Errorf("%q is not the name of a JetStream domain: use letters, digits, - and _", domain)
	}
	return nil
}

// isToken reports whether text may stand between two dots of a subject.
func isToken(text string) bool {
	return len(text) <= 200 && !strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsPrint(r) || strings.ContainsRune(`.*>/\`, r)
	})
}
