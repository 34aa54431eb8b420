package trace

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

func readTime(c *calendar, text string) (time.Time, error) {
	t, err := c.read(&column{cell: []byte(text)}, true)
	return time.Unix(t.sec, t.atto/1e9), err
}

var spellings = map[string]time.Duration{ // after 2026-12-18 15:04:05 UTC
	"2026-12-18T15:04:05Z":                     0,
	"2026-12-18t15:04:05.123456789z":           123456789,
	"2026-12-18 15:04:05,123":                  123 * time.Millisecond,
	"2026-12-18T20:34:05+05:30":                0,
	"2026-12-18 10:04:05-05":                   0,
	"2026-12-18T16:04:05+01:00[Europe/Paris]":  0,
	"2026-12-18 16:04:05.5 +0100 CET m=+0.001": time.Second / 2,
	"2026-12-18 15:04":                         -5 * time.Second,
	"2026-12-18":                               -54245 * time.Second,
	"2026/12/18 15:04:05":                      0,
	"2026年12月18日 15:04:05":                     0,
	"20261218T150405.5Z":                       time.Second / 2,
	"20261218150405":                           0,
	"12/18/2026 3:04:05 PM":                    0,
	"12/18/26, 3:04:05\u202fp.m.":              0,
	"12/18/2026 12:04:05 AM":                   -15 * time.Hour,
	"12/18/2026 12:04:05 PM":                   -3 * time.Hour,
	"18.12.2026 15:04:05,123":                  123 * time.Millisecond,
	"18-12-2026 15:04:05":                      0,
	"18-Dec-26 15:04:05":                       0,
	"[18/Dec/2026:15:04:05 +0000]":             0,
	"18/Dec/2026:08:04:05 -0700":               0,
	"Fri, 18 Dec 2026 15:04:05 GMT":            0,
	"Friday, 18-Dec-26 10:04:05 EST":           0,
	"[Fri Dec 18 15:04:05.25 2026]":            time.Second / 4,
	"Fri Dec 18 10:04:05 -0500 2026":           0,
	"December 18th, 2026 at 3:04:05 pm":        0,
	"Dec 18, 2026 @ 15:04:05.000":              0,
	"Fri Dec 18 2026 16:04:05 GMT+0100 (MEZ)":  0,
	"1797606245.123456789":                     123456789,
	"1.797606245123456789e9":                   123456789,
	"1,797,606,245":                            0,
	"1797606245,5":                             time.Second / 2,
}

func TestSpellingsOfATime(t *testing.T) {
	for text, after := range spellings {
		want := time.Date(2026, 12, 18, 15, 4, 5, 0, time.UTC).Add(after)
		if got, err := readTime(&calendar{}, text); err != nil || !got.Equal(want) {
			t.Errorf("%s: got %v, %v; want %v", text, got.UTC(), err, want)
		}
	}
}

func TestWhatIsNoTime(t *testing.T) {
	for _, text := range []string{
		"-", "n/a", "NaN", "2026-02-30", "2026-13-01", "13/13/2026", "0000-00-00 00:00:00", "2026-12-18 25:00:00",
		"2026-12-18 15:60", "2026-12-18 15:0", "2026-12-18 15", "2026-12", "Dec 18 15:04:05", "15:46.7", "13:00 PM",
		"2026-12-18 15:04:05 XYZ", "2026-12-18 15:04:05+99", "2026-12-18 15:04:05+", "Dec Nov 18 2026", "1e30", "-1:00:00",
	} {
		got, err := readTime(&calendar{unit: Seconds}, text)
		if _, flawed := errors.AsType[flaw](err); !flawed {
			t.Errorf("%s: got %v, %v", text, got.UTC(), err)
		}
	}
}

func TestTimesAgreeWithPackageTime(t *testing.T) {
	layouts := []string{time.RFC3339Nano, time.RFC1123Z, time.RubyDate, "02/Jan/2006:15:04:05 -0700", "1/2/2006 3:04:05.000 PM -07:00"}
	testkit.Check(t, func(t *rapid.T) {
		zone := time.FixedZone("", 900*rapid.IntRange(-48, 56).Draw(t, "quarters"))
		layout := rapid.SampledFrom(layouts).Draw(t, "layout")
		text := time.Unix(0, rapid.Int64Range(0, 4e18).Draw(t, "time")).In(zone).Format(layout)
		want, _ := time.Parse(layout, text)
		if got, err := readTime(&calendar{order: MonthFirst}, text); err != nil || !got.Equal(want) {
			t.Fatalf("%s: got %v, %v", text, got, err)
		}
	})
}

func TestNumbersAreReadToTheBit(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]byte("efg")).Draw(t, "format")
		text := strconv.FormatFloat(rapid.Float64().Draw(t, "x"), format, rapid.IntRange(-1, 20).Draw(t, "digits"), 64)
		want, _ := strconv.ParseFloat(text, 64)
		var n number
		parsed := n.parse([]byte(text), '.')
		if got, _ := n.float(); !parsed || got != want {
			t.Fatalf("%s: got %g", text, got)
		}
	})
}

func FuzzTime(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := &column{cell: []byte(text)}
		got, err := new(calendar).read(c, true)
		if err == nil && (got.atto < 0 || got.atto >= attos) {
			t.Fatalf("got %v", got)
		}
		if want, parseErr := time.Parse(time.RFC3339Nano, text); parseErr == nil && err == nil && (got.sec != want.Unix() || got.atto/1e9 != int64(want.Nanosecond())) {
			t.Fatalf("got %v, want %v", got, want)
		}
		if d, err := new(number).duration(c, scales[Seconds]); err == nil && d.sec < 0 {
			t.Fatalf("got the duration %v", d)
		}
	})
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]float64{
		"250": 0.25, "0": 0, "1e3": 1, "250ms": 0.25, "0,5 s": 0.5, "125000µs": 0.125, "1m30.5s": 90.5, "1.5h": 5400, "PT1M0.5S": 60.5,
		"00:00:01.5": 1.5, "100:00:00": 360_000, "1 day, 0:00:01": 86401, "0 days 00:00:00.250000": 0.25,
		"-1": math.NaN(), "-1s": math.NaN(), "1:30": math.NaN(), "ms": math.NaN(), "1x": math.NaN(), "1m30": math.NaN(), "PT": math.NaN(),
	} {
		d, err := new(number).duration(&column{cell: []byte(text)}, scales[Milliseconds])
		if math.IsNaN(want) != (err != nil) || err == nil && d.seconds() != want {
			t.Errorf("%s: got %g, %v; want %g", text, d.seconds(), err, want)
		}
	}
}

func TestOpenQuestionsAboutTimes(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		times  string
		format Format
		gaps   []float64
		asks   string
	}{
		"one day":            {times: "01/02/2026 10:00|01/02/2026 10:01", gaps: []float64{60}},
		"two days":           {times: "01/02/2026 23:59|02/02/2026 00:00", asks: "queue.trace.date_order"},
		"two open days":      {times: "02/02/2026 23:59|03/02/2026 00:00", asks: `log:3: "03/02/2026 00:00"`},
		"open, then ISO":     {times: "01/02/2026 23:59|2026-02-02 00:00", asks: "date_order"},
		"day first, said":    {times: "01/02/2026|02/02/2026", format: Format{DateOrder: DayFirst}, gaps: []float64{day}},
		"month first, said":  {times: "01/02/2026|02/02/2026", format: Format{DateOrder: MonthFirst}, gaps: []float64{31 * day}},
		"day first, shown":   {times: "11/02/2026|12/02/2026|13/02/2026", gaps: []float64{day, day}},
		"month first, shown": {times: "02/11/2026|02/11/2026 1:00|02/12/2026|02/13/2026", gaps: []float64{hour, 23 * hour, day}},
		"shown, in a zone":   {times: "02/07/2026|02/13/2026", format: Format{Zone: berlin}, gaps: []float64{6 * day}},
		"dots":               {times: "01.02.2026|02.02.2026", gaps: []float64{day}},
		"against the order":  {times: "13/02/2026", format: Format{DateOrder: MonthFirst}, asks: "date_order"},
		"short year first":   {times: "26/12/18 23:59|26/12/19 00:00", asks: "write years in four"},
		"short new year":     {times: "12/31/26 23:59|1/1/27 0:00", gaps: []float64{60}},
		"milliseconds":       {times: "1797606245000|1797606245250", asks: `set queue.trace.time_unit to "ms"`},
		"microseconds":       {times: "1797606245000000", asks: `to "us"`},
		"nanoseconds":        {times: "1797606245000000000", asks: `to "ns"`},
		"spreadsheet days":   {times: "46374.6278356", asks: `to "d"`},
		"days from midnight": {times: "46374|46374.0000116", asks: `to "d"`},
		"seconds from 0":     {times: "0|46374.03125", gaps: []float64{46374.03125}},
		"ms, said":           {times: "1797606245000|1797606245250", format: Format{TimeUnit: Milliseconds}, gaps: []float64{0.25}},
		"ns, said":           {times: "1797606245000000000|1797606245000000001", format: Format{TimeUnit: Nanoseconds}, gaps: []float64{1e-9}},
		"days, said":         {times: "46374.50000|46374.75", format: Format{TimeUnit: Days}, gaps: []float64{6 * hour}},
		"before the origin":  {times: "-1.25|0.5", gaps: []float64{1.75}},
		"midnight":           {times: "23:59:58|00:00:01|23:59:59|12:00:02 AM", gaps: []float64{1, 2, 1}},
		"elapsed hours":      {times: "23:59:00|24:00:00|47:00:00|48:01:00", gaps: []float64{60, 23 * hour, hour + 60}},
		"overnight":          {times: "17:00|09:00", asks: "add dates"},
		"spring":             {times: "2026-03-29 01:59|2026-03-29 03:00", format: Format{Zone: berlin}, gaps: []float64{60}},
		"autumn": {
			times: "2026-10-25 02:30|2026-10-25 02:59|2026-10-25 02:00|2026-10-25 02:25|2026-10-25 02:50|2026-10-25 03:00", format: Format{Zone: berlin},
			gaps: []float64{29 * 60, 60, 25 * 60, 25 * 60, 10 * 60},
		},
	} {
		c.format.Arrival, c.format.Work = "time", "work"
		times := strings.Split(c.times, "|")
		got := read(rows("time,work", len(times), func(i int) string { return times[i] + ",0" }), c.format)
		if c.asks != "" {
			got.isRefused(t, name, c.asks)
		} else {
			got.is(t, name, append([]float64{0}, c.gaps...), make([]float64, len(times)))
		}
	}
}

func TestAChangeOfClocksIsNoticed(t *testing.T) {
	log := "time,work\n2026-10-25 02:58,1\n2026-10-25 02:59,1\n2026-10-25 02:59:59,1\n2026-10-25 02:00:01,1\n2026-10-25 02:01,1\n2026-10-25 02:02,1\n"
	read(log, ofWork).warns(t, "autumn", "log:5", "time_zone")
}

func TestOpenQuestionsAboutNumbers(t *testing.T) {
	for _, c := range []struct {
		delimiter, decimal, first, second string
		want                              float64 // of the first; 0 if it must be asked
	}{
		{",", "", "1.234", "2", 1.234},
		{"\t", "", "1.234", "2", 1.234},
		{"\t", "", "1.234", "2,5", 1234},
		{";", "", "1.234", "2", 0},
		{";", "", "1.234", "2.5", 1.234},
		{";", "", "1,234", "2", 0},
		{";", "", "1,234", "0,234", 1.234},
		{";", "", "1,234ms", "2,5ms", 0.001234},
		{",", "", `"1,234"`, "2", 0},
		{",", "", `"1,234"`, `"1,234,567"`, 1234},
		{",", ".", `"1,234"`, "2", 1234},
		{";", ",", "1,234", "2", 1.234},
	} {
		log := fmt.Sprintf("time%[1]swork\n0%[1]s%s\n1%[1]s%[3]s\n", c.delimiter, c.first, c.second)
		got := read(log, with(ofWork, func(f *Format) { f.Decimal = c.decimal }))
		if c.want == 0 {
			got.isRefused(t, log, "log:2:", "queue.trace.decimal")
		} else if got.err != nil || got.Len() != 2 || got.Work[0] != c.want {
			t.Errorf("%q: got %v, %v; want %g first", log, got.Work, got.err, c.want)
		}
	}
}

func TestAnAnswerIsFoundFarAhead(t *testing.T) {
	const n = 20_000 // several blocks
	got := read(rows("time;work", n, func(i int) string { return fmt.Sprintf("%d;1,500", i) })+"20000;1,5", ofWork)
	if got.err != nil || got.Len() != n+1 || got.Work[0] != 1.5 || got.Gap[n] != 1 {
		t.Errorf("got %d jobs and %v", got.Len(), got.err)
	}
}

func TestTheShortCutForISOReadsAsTheGeneralParserDoes(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		text := []byte(rapid.StringMatching(`\d{4}-[01]\d-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d([.,]\d{1,20})?Z?`).Draw(t, "text"))
		got, isISO := parseISO(text)
		if want, ok := parseAnyStamp(text); isISO && (!ok || got != want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestTheShortCutForSecondsReadsAsTheGeneralParserDoes(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		unit := rapid.SampledFrom([]Unit{"", Seconds, Milliseconds}).Draw(t, "unit")
		short := calendar{unit: unit, scale: scales[unit]}
		general := short
		times := rapid.StringMatching(`(|-|4500|179758800|17975880001)\d([.,]\d{0,20})?(|e1|x)`)
		var a, b column
		for _, text := range rapid.SliceOfN(times, 20, 20).Draw(t, "times") {
			a.cell, b.cell, general.inSeconds = []byte(text), []byte(text), false
			got, err := short.read(&a, true)
			if want, wantErr := general.read(&b, true); got != want || !errors.Is(err, wantErr) {
				t.Fatalf("%s: got %v, %v; want %v, %v", text, got, err, want, wantErr)
			}
		}
	})
}
