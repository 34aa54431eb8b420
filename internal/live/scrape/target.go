package scrape

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"time"

	"github.com/prometheus/common/model"
)

const (
	// remembered is how long a series that has gone is known again. One that
	// comes back with its old counts must not bring them a second time.
	remembered = time.Hour
	// startJitter is by how many seconds one process's start may seem to move: Linux
	// derives it from the time of booting, which it rounds to a second.
	startJitter = 1
	// clockSkew is by how many seconds a target's clock may be behind ours. With less,
	// a restart would be taken for a load balancer; with more, the reverse.
	clockSkew = 60
)

// A target is one URL, and what it has shown so far.
type target struct {
	url     *url.URL
	read    time.Time // the end of the last round that read it; zero before the first
	started float64   // as in [page.started]
	known   map[model.Fingerprint]sighting
}

type sighting struct {
	Histogram
	at time.Time
}

// advance takes in the series of a page, and returns the jobs that they have gained
// since the last one. A series that is new has gained all that it has.
func (t *target) advance(p page, all []series, failed []Selector) (Summary, error) {
	var err error
	baseline := t.read.IsZero() // whether the counts are of unknown age
	started := p.started()
	anotherProcess := t.started != 0 && started != 0 && math.Abs(started-t.started) > startJitter
	if anotherProcess && !baseline {
		clear(t.known)
		if started < unixSeconds(t.read)-clockSkew {
			baseline = true
			err = errors.New("another process answers than before, and not a new one: give each replica's own URL, not a load balancer's")
		}
	}
	t.started = started

	var gain Summary
	for _, s := range all {
		id := s.labels.Fingerprint()
		jobs := s.since(t.known[id].Histogram)
		t.known[id] = sighting{s.Histogram, p.at}
		if baseline {
			continue
		}
		gain.Histogram = gain.plus(jobs)
		if slices.ContainsFunc(failed, func(f Selector) bool { return f.picks(s.labels) }) {
			gain.Failed += jobs.Count
		}
	}
	maps.DeleteFunc(t.known, func(_ model.Fingerprint, s sighting) bool { return p.at.Sub(s.at) > remembered })
	return gain, err
}

// selectSeries returns the series that match picks. Its error is only a doubt about the selectors.
func selectSeries(all []series, match Selector, failed []Selector) ([]series, error) {
	picked := slices.DeleteFunc(slices.Clone(all), func(s series) bool { return !match.picks(s.labels) })
	if len(picked) == 0 && len(all) > 0 {
		return nil, fmt.Errorf("--match selects no series so far: one has the labels %v", all[0].labels)
	}
	for _, c := range slices.Concat(match, slices.Concat(failed...)) {
		hasLabel := func(s series) bool { return s.labels[c.label] != "" }
		if len(all) > 0 && !slices.ContainsFunc(all, hasLabel) {
			return picked, fmt.Errorf("no series has the label %s so far: one has %v", c.label, all[0].labels)
		}
	}
	return picked, nil
}
