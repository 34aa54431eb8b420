package tuner_test

import (
	"fmt"
	"testing"
)

// BenchmarkJob reports the time that the loop takes for a job, with drawing it.
func BenchmarkJob(b *testing.B) {
	for _, c := range []struct {
		name, text string
		sets       []string
	}{
		{"default", mm1, nil},
		{"ipa-batch-n", mm1, []string{"optimizer.step=1/n", "optimizer.batch=n"}},
		{"ipa-batch-1", mm1, []string{"optimizer.step=1/n", "optimizer.batch=1"}},
		{"fdc", mm1, []string{"gradient.method=fdc"}},
		{"lrr", mm1, []string{"gradient.method=lrr"}},
		{"target", tailTarget, nil},
		{"pool", pool, nil},
		{"pipeline", pipeline, nil},
		{"routing", routing, nil},
	} {
		b.Run(c.name, func(b *testing.B) {
			conf := parse(b, c.text, append(c.sets, fmt.Sprint("optimizer.budget=", b.N))...)
			b.ReportAllocs()
			b.ResetTimer()
			if _, err := runOnce(b, conf, 0); err != nil {
				b.Fatal(err)
			}
		})
	}
}
