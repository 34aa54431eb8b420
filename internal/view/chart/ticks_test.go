package chart

import (
	"math"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func spelt(ticks []tick) string {
	var labels []string
	for _, t := range ticks {
		if t.label != "" {
			labels = append(labels, t.label)
		}
	}
	return strings.Join(labels, " | ")
}

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		scale  Scale
		lo, hi float64
		want   string
	}{
		{Linear, -0.3, 0.5, "−0.2 | 0 | 0.2 | 0.4"},
		{Linear, 0.4991, 0.5012, "0.4995 | 0.5000 | 0.5005 | 0.5010"},
		{Linear, 0, 2.2e6, "0 | 0.5M | 1.0M | 1.5M | 2.0M"},
		{Linear, 20001, 20003.2, "20,001.0 | 20,001.5 | 20,002.0 | 20,002.5 | 20,003.0"},
		{Linear, 1e-9, 3.9e-9, "1×10⁻⁹ | 2×10⁻⁹ | 3×10⁻⁹"},
		{Linear, 7, 7, "6.8 | 7.0 | 7.2"},
		{Whole, 1, 3, "1 | 2 | 3"},
		{Log, 0.004, 0.15, "0.005 | 0.01 | 0.02 | 0.05 | 0.1"},
		{Log, 10, 1e6, "10¹ | 10² | 10³ | 10⁴ | 10⁵ | 10⁶"},
		{Log, 2, 5.5, "2 | 3 | 4 | 5"},
	} {
		if got := spelt(Axis{Scale: c.scale, Tight: true, Cover: []float64{c.lo, c.hi}}.ruler().ticks(5)); got != c.want {
			t.Errorf("from %v to %v: %s, want %s", c.lo, c.hi, got, c.want)
		}
	}
}

func TestTimeTicks(t *testing.T) {
	for _, c := range []struct {
		zone, from string
		span       time.Duration
		want       string
	}{
		{"UTC", "2026-12-18 10:00:03", 40 * time.Second, "10:00:10 | 10:00:20 | 10:00:30 | 10:00:40"},
		{"Asia/Kolkata", "2026-12-18 21:10:00", 4 * time.Hour, "22:00 | 23:00 | Dec 19 | 01:00"},
		{"Europe/Paris", "2026-10-23 12:00:00", 4 * 24 * time.Hour, "Oct 24 | Oct 25 | Oct 26 | Oct 27"}, // the clocks go back
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		from, err := time.ParseInLocation(time.DateTime, c.from, zone)
		if err != nil {
			t.Fatal(err)
		}
		if got := spelt(timeTicks(Seconds(from), Seconds(from.Add(c.span)), 4, zone)); got != c.want {
			t.Errorf("%v from %v: %s, want %s", c.span, from, got, c.want)
		}
	}
}

func TestNumbers(t *testing.T) {
	for _, c := range [][2]string{
		{Number(0.5, 3), "0.500"},
		{Number(0.99996, 3), "1.00"},
		{Number(-123456.7, 3), "−123,457"},
		{Number(1.234e-9, 3), "1.23×10⁻⁹"},
		{Number(math.NaN(), 3), Missing},
		{Exact(0.95), "0.95"},
		{Exact(10000), "10,000"},
		{Exact(2e-7), "2×10⁻⁷"},
		{Exact(1234.5678), "1234.5678"},
		{Exact(0.1 + math.Nextafter(0.2, 1)), "0.3"},
		{Exact(math.NaN()), Missing},
		{Within(0.500312, 0.0014), "0.5003"},
		{Within(2160.4, 35), "2160"},
		{Within(1.0/3, 0), "0.3333"},
		{Within(math.NaN(), 1), Missing},
		{Count(-1234567), "−1,234,567"},
		{Count(999), "999"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
}
