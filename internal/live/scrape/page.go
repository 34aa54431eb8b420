package scrape

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/thetad/thetad/internal/base/input"
)

// maxPage bounds a reply, once it is decompressed. It holds some 150,000 samples.
const maxPage = 16 << 20

// A page is one reply of a target.
type page struct {
	at       time.Time // when it began to come
	families map[string]*dto.MetricFamily
}

// A series is the histogram of one set of labels.
type series struct {
	labels model.LabelSet
	Histogram
}

func fetch(ctx context.Context, address *url.URL, timeout time.Duration) (page, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	p, err := get(ctx, address)
	if err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return p, fmt.Errorf("no whole reply within %v", timeout)
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return p, fmt.Errorf("the reply is over %d MiB: serve the histogram on a page with fewer metrics", maxPage>>20)
	}
	if failure, repeatsURL := errors.AsType[*url.Error](err); repeatsURL {
		return p, failure.Err
	}
	return p, err
}

func get(ctx context.Context, address *url.URL) (page, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return page{}, err
	}
	request.Header.Set("Accept", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		return page{}, err
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return page{}, fmt.Errorf("the reply has status %d %s", reply.StatusCode, http.StatusText(reply.StatusCode))
	}
	p := page{at: time.Now()}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	p.families, err = parser.TextToMetricFamilies(http.MaxBytesReader(nil, reply.Body, maxPage))
	if fault, malformed := errors.AsType[expfmt.ParseError](err); malformed {
		return p, fmt.Errorf("line %d is not in Prometheus's text format (%.200s): give the URL of the metrics, which often ends in /metrics", fault.Line, fault.Msg)
	}
	return p, err
}

// started returns when the target's process began, in Unix seconds, or 0 if it does not say.
func (p page) started() float64 {
	for _, m := range p.families["process_start_time_seconds"].GetMetric() {
		return m.GetGauge().GetValue()
	}
	return 0
}

// histogram returns the series of the named histogram.
func (p page) histogram(name string, perSecond float64) ([]series, error) {
	family := p.families[name]
	if family == nil {
		// No fault of the input for certain: many services show a histogram only after their first request.
		return nil, fmt.Errorf("there is no histogram %s so far: %s", name, p.alternatives(name))
	}
	if family.GetType() != dto.MetricType_HISTOGRAM {
		return nil, input.Errorf("", "%s is of type %s, not a histogram: %s", name, strings.ToLower(family.GetType().String()), p.alternatives(name))
	}
	var all []series
	for _, m := range family.GetMetric() {
		labels := model.LabelSet{}
		for _, pair := range m.GetLabel() {
			labels[model.LabelName(pair.GetName())] = model.LabelValue(pair.GetValue())
		}
		h, err := newHistogram(m.GetHistogram(), perSecond)
		if err != nil {
			return nil, fmt.Errorf("%s%v is of no use: %w", name, labels, err)
		}
		all = append(all, series{labels, h})
	}
	return all, nil
}

// alternatives says what the user may have meant by a name that is no histogram.
func (p page) alternatives(name string) string {
	const listed = 10 // as many as fit a few lines
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(p.families)), func(name string) bool {
		return p.families[name].GetType() != dto.MetricType_HISTOGRAM
	})
	switch nearest := input.Nearest(name, names); {
	case p.families[name+"_bucket"] != nil:
		return fmt.Sprintf("the page has its buckets, but lacks the line \"# TYPE %s histogram\"", name)
	case nearest != "":
		return fmt.Sprintf("did you mean %s?", nearest)
	case len(names) == 0:
		return "the page has no histogram at all"
	case len(names) > listed:
		names = append(names[:listed], "and more")
	}
	return "the page's histograms are " + strings.Join(names, ", ")
}
