// Package configtest reads configurations for tests.
package configtest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/thetad/thetad/config"
)

// Parse returns the configuration of a text and overrides that the test knows to be valid.
func Parse(t testing.TB, text string, sets ...string) *config.Config {
	t.Helper()
	c, err := config.Parse("test.toml", []byte(text), sets...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// Parsef is [Parse] with formatted overrides, which have spaces between them.
func Parsef(t testing.TB, text, sets string, args ...any) *config.Config {
	t.Helper()
	return Parse(t, text, strings.Fields(fmt.Sprintf(sets, args...))...)
}
