package main

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/live/scrape"
)

const (
	// minEvery keeps a slip of the unit from loading the service with scrapes.
	minEvery = 10 * time.Millisecond
	// A reply may take as long as --every, within these bounds. A throttled service
	// needs the first, and the second is Prometheus's own default.
	minScrapeTimeout, maxScrapeTimeout = time.Second, 10 * time.Second
)

// scrapeFlags are the flags of feed --prometheus.
type scrapeFlags struct {
	urls, match, failed []string
	metric, unit        string
	every               time.Duration
}

func (s *scrapeFlags) addTo(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&s.urls, "prometheus", nil, "scrape a histogram from this `URL`; repeat it for each replica")
	f.StringVar(&s.metric, "metric", "", "the `name` of that histogram")
	f.DurationVar(&s.every, "every", 5*time.Second, "the time between scrapes")
	f.StringArrayVar(&s.match, "match", nil, "count only the series with these `labels`, such as 'handler=\"/api\"'")
	f.StringArrayVar(&s.failed, "failed", nil, "the `labels` of failed requests, such as 'code=~\"5..\"'; repeat it for other kinds")
	f.StringVar(&s.unit, "unit", "", "the histogram's `unit`, if its name does not end in one: s, ms, us or ns")
}

// wanted reports whether any of the flags is given.
func (s *scrapeFlags) wanted(cmd *cobra.Command) bool {
	return slices.ContainsFunc([]string{"prometheus", "metric", "every", "match", "failed", "unit"}, cmd.Flags().Changed)
}

// sampleSuffix ends the names that a page shows for a histogram, which users tend to copy.
var sampleSuffix = regexp.MustCompile(`_(bucket|sum|count)$`)

func (s *scrapeFlags) options(log *zap.Logger) (o scrape.Options, err error) {
	switch {
	case len(s.urls) == 0:
		return o, input.Errorf("feed", "--metric, --every, --match, --failed and --unit are for a histogram: add --prometheus URL")
	case s.metric == "":
		return o, input.Errorf("--prometheus", "no histogram is named: add --metric NAME")
	case strings.ContainsAny(s.metric, "{}"):
		return o, input.Errorf("--metric", "%#q is more than a name: give the labels with --match", s.metric)
	case s.every < minEvery:
		return o, input.Errorf("--every", "%v is too short: give at least %v", s.every, minEvery)
	}
	o.Metric = sampleSuffix.ReplaceAllString(s.metric, "")
	o.Timeout = min(max(s.every, minScrapeTimeout), maxScrapeTimeout)
	o.URLs, err = parseTargets(s.urls)
	if err != nil {
		return o, err
	}
	match, err := parseSelectors("--match", s.match)
	if err != nil {
		return o, err
	}
	o.Match = slices.Concat(match...)
	o.Failed, err = parseSelectors("--failed", s.failed)
	if err != nil {
		return o, err
	}
	o.Unit, err = histogramUnit(o.Metric, s.unit, log)
	return o, err
}

func parseTargets(texts []string) ([]*url.URL, error) {
	var urls []*url.URL
	for i, text := range texts {
		u, err := url.Parse(text)
		if err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
			return nil, input.Errorf("--prometheus", "%q is not an HTTP URL: write it like http://127.0.0.1:8080/metrics", bus.Redact(text))
		}
		if slices.Contains(texts[:i], text) {
			return nil, input.Errorf("--prometheus", "%s is given twice, so its jobs would count twice: leave one out", u.Redacted())
		}
		urls = append(urls, u)
	}
	return urls, nil
}

func parseSelectors(flag string, texts []string) ([]scrape.Selector, error) {
	var selectors []scrape.Selector
	for _, text := range texts {
		s, err := scrape.ParseSelector(text)
		if err != nil {
			return nil, &input.Error{Place: flag, Err: err}
		}
		selectors = append(selectors, s)
	}
	return selectors, nil
}

var histogramUnits = map[string]time.Duration{
	"s": time.Second, "seconds": time.Second,
	"ms": time.Millisecond, "milliseconds": time.Millisecond,
	"us": time.Microsecond, "microseconds": time.Microsecond,
	"ns": time.Nanosecond, "nanoseconds": time.Nanosecond,
}

// histogramUnit returns the unit that is given, or else the last word of the metric's name.
func histogramUnit(metric, given string, log *zap.Logger) (time.Duration, error) {
	named := histogramUnits[metric[strings.LastIndex(metric, "_")+1:]]
	switch {
	case histogramUnits[given] != 0:
		return histogramUnits[given], nil
	case given != "":
		return 0, input.Errorf("--unit", "%q is not a unit: use s, ms, us or ns", given)
	case named != 0:
		return named, nil
	}
	log.Warn(fmt.Sprintf("the name %s does not end in a unit of time, so its values are taken as seconds: say which with --unit", metric))
	return time.Second, nil
}
