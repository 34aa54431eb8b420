package trace

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"strconv"
	"testing"
	"time"
)

// generated describes a log with 100 jobs a second.
type generated struct {
	name, header string
	format       Format
	row          func(dst []byte, now time.Time, amount int64) []byte
}

func appendEpoch(dst []byte, t time.Time) []byte {
	dst = strconv.AppendInt(dst, t.UnixMicro(), 10)
	n := len(dst) - 6
	dst = append(dst, 0)
	copy(dst[n+1:], dst[n:])
	dst[n] = '.'
	return dst
}

var generatedLogs = []generated{
	{"ISO", "time,size,work\r\n", ofWork, func(dst []byte, now time.Time, amount int64) []byte {
		return append(strconv.AppendInt(append(now.AppendFormat(dst, time.RFC3339Nano), ",374,"...), amount, 10), '\r')
	}},
	{"epoch", "time,size,work\n", ofWork, func(dst []byte, now time.Time, amount int64) []byte {
		return strconv.AppendInt(append(appendEpoch(dst, now), ",374,"...), amount, 10)
	}},
	{"at completion", "time,end,pod\n", Format{Arrival: "time", End: "end", Instance: "pod"}, func(dst []byte, now time.Time, amount int64) []byte {
		dst = append(appendEpoch(dst, now.Add(-time.Duration(amount)*time.Millisecond/4)), ',')
		return strconv.AppendInt(append(appendEpoch(dst, now), ",web-"...), amount%4, 10)
	}},
	{"JSON Lines", "", ofWork, func(dst []byte, now time.Time, amount int64) []byte {
		dst = append(now.AppendFormat(append(dst, `{"time":"`...), time.RFC3339Nano), `","size":374,"work":`...)
		return append(strconv.AppendInt(dst, amount, 10), '}')
	}},
}

func (g generated) text(rows int) []byte {
	random, now := rand.New(rand.NewPCG(1, 2)), time.Date(2026, 12, 18, 0, 0, 0, 0, time.UTC)
	text := append(make([]byte, 0, 64*rows), g.header...)
	for range rows {
		now = now.Add(time.Duration(random.ExpFloat64() * 1e7))
		text = append(g.row(text, now, random.Int64N(1000)), '\n')
	}
	return text
}

// read reads text, which must give as many jobs as it has rows.
func (g generated) read(t testing.TB, text []byte, rows, reorder int) {
	f := g.format
	f.Theta, f.Reorder = []Setting{{Value: 1}}, reorder
	r, err := NewReader(bytes.NewReader(text), g.name, f, single)
	for err == nil {
		jobs, nextErr := r.Next(4096)
		rows, err = rows-jobs.Len(), nextErr
	}
	if !errors.Is(err, io.EOF) || rows != 0 {
		t.Fatalf("%s: %v, with %d rows to go", g.name, err, rows)
	}
}

func TestNothingIsAllocatedForARow(t *testing.T) {
	for _, g := range generatedLogs {
		allocations := func(rows int) float64 {
			text := g.text(rows)
			return testing.AllocsPerRun(1, func() { g.read(t, text, rows, 500) })
		}
		if few, many := allocations(5000), allocations(25_000); many > few+100 {
			t.Errorf("%s: %g allocations for 5000 rows, %g for 25000", g.name, few, many)
		}
	}
}

func TestNothingIsAllocatedForARowOfATool(t *testing.T) {
	for _, tool := range tools {
		if tool.name == "otlp" {
			continue // its decoder allocates for each document
		}
		allocations := func(rows int) float64 {
			text := []byte(tool.log(requests(rows)))
			return testing.AllocsPerRun(1, func() { generated{name: tool.name}.read(t, text, rows, 100) })
		}
		if few, many := allocations(300), allocations(900); many > few+200 {
			t.Errorf("%s: %g allocations for 300 rows, %g for 900", tool.name, few, many)
		}
	}
}

// BenchmarkRead also reports all the memory that was ever allocated, which is
// the same for both lengths if it does not grow with the log.
func BenchmarkRead(b *testing.B) {
	for _, g := range generatedLogs {
		for _, rows := range []int{1e6, 1e7} {
			b.Run(g.name+"/"+strconv.Itoa(rows), func(b *testing.B) {
				text := g.text(rows)
				runtime.GC()
				b.ReportAllocs()
				for b.Loop() {
					g.read(b, text, rows, 0)
				}
				b.ReportMetric(float64(b.N*rows)/b.Elapsed().Seconds(), "rows/s")
			})
		}
	}
}

// BenchmarkFormats reads each tool's log. A row is a line, or a span.
func BenchmarkFormats(b *testing.B) {
	for _, tool := range tools {
		b.Run(tool.name, func(b *testing.B) {
			const jobs = 300_000
			text := []byte(tool.log(requests(jobs)))
			rows := max(bytes.Count(text, []byte("\n")), bytes.Count(text, []byte("spanId")))
			runtime.GC()
			b.ReportAllocs()
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				generated{name: tool.name}.read(b, text, jobs, 0)
			}
			b.ReportMetric(float64(b.N*rows)/b.Elapsed().Seconds(), "rows/s")
		})
	}
}

// BenchmarkEncodingCSV is a yardstick: the standard library on the ISO log,
// without sorting the rows or making jobs of them.
func BenchmarkEncodingCSV(b *testing.B) {
	const rows = 1_000_000
	text := generatedLogs[0].text(rows)
	b.ReportAllocs()
	for b.Loop() {
		r := csv.NewReader(bytes.NewReader(text))
		r.ReuseRecord = true
		for record, err := r.Read(); err == nil; record, err = r.Read() {
			_, _ = time.Parse(time.RFC3339Nano, record[0])
			_, _ = strconv.ParseFloat(record[2], 64)
		}
	}
	b.ReportMetric(float64(b.N*rows)/b.Elapsed().Seconds(), "rows/s")
}
