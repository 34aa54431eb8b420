package feed

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

func TestABrokenLineGetsItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"\xff\xfe{\x00}\x00":     "UTF-16",
		"{}\r{}\r":               "CR alone",
		"1,2\r\n":                "not a job in JSON",
		strings.Repeat("x", 800): "longer than 744 bytes",
	} {
		var faults []string
		for b, err := range Lines(t.Context(), strings.NewReader(text), 1000) {
			if err != nil {
				t.Fatal(err)
			}
			faults = append(faults, b.Fault)
		}
		if len(faults) != 1 || !strings.Contains(faults[0], want) {
			t.Errorf("%.20q: got %q, want a fault with %q", text, faults, want)
		}
	}
}

func TestLinesComeOnceAndInOrderInMessagesThatFit(t *testing.T) {
	const lines, maxPayload, headerRoom = 5000, 1000, 256
	var text strings.Builder
	for n := 1; n <= lines; n++ {
		if n%100 == 0 {
			fmt.Fprintf(&text, "[{\"N\":%d}]\n", n)
		} else {
			fmt.Fprintf(&text, "{\"N\":%d}\n", n)
		}
	}
	broken := errors.New("the pipe broke")
	var failure error
	next := int64(1)
	for b, err := range Lines(t.Context(), io.MultiReader(strings.NewReader(text.String()), iotest.ErrReader(broken)), maxPayload) {
		failure = err
		if err != nil {
			break
		}
		var jobs []struct{ N int64 }
		if json.Unmarshal(b.Message, &jobs) != nil || len(b.Message) > maxPayload-headerRoom || b.Line != next || b.Jobs != int64(len(jobs)) {
			t.Fatalf("at line %d: %d jobs from line %d in %s", next, b.Jobs, b.Line, b.Message)
		}
		for _, j := range jobs {
			if j.N != next {
				t.Fatalf("got line %d, want %d", j.N, next)
			}
			next++
		}
	}
	if next != lines+1 || !errors.Is(failure, broken) {
		t.Errorf("it ended before line %d with %v", next, failure)
	}
}

func TestLinesReadDuringASendGoInOneMessageAlsoAfterASignal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, signal := context.WithCancel(t.Context())
		defer signal()
		r, w := io.Pipe()
		defer w.Close()
		write := func(text string) { _, _ = io.WriteString(w, text) } // what is lost shows below
		go write("{}\n")
		var got [][]byte
		for b, err := range Lines(ctx, r, 1000) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, b.Message)
			if len(got) == 1 {
				go write("{}\n\n{}\n{}\n")
				synctest.Wait()
				signal()
			}
		}
		if want := "[{}] [{},{},{}]"; string(bytes.Join(got, []byte(" "))) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}
