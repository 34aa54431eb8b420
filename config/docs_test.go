package config

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestManualHasEveryKeyAndValidExamples(t *testing.T) {
	manual, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range schema.Keys() {
		last := key[strings.LastIndex(key, ".")+1:]
		if last != "*" && !regexp.MustCompile("[`.[]"+last+"[`\\]]").Match(manual) {
			t.Errorf("the manual lacks %s", key)
		}
	}
	examples := regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllSubmatch(manual, -1)
	if len(examples) == 0 {
		t.Error("the manual has no example")
	}
	for _, example := range examples {
		if c, err := Parse("example.toml", example[1]); err != nil || len(c.Warnings) > 0 {
			t.Errorf("%v in\n%s", err, example[1])
		}
	}
}
