package config

import (
	"math"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/thetad/thetad/config/internal/document"
)

var serviceKeys = []string{
	"live.mode interval lateness settle dwell",
	"nats.url domain listen store credentials token_file tls_ca tls_cert tls_key replicas max_bytes history",
	"http.listen",
}

func (r *reader) readService() {
	r.readLive(r.root.Get("live"))
	r.readNATS(r.root.Get("nats"))

	listen := r.root.Find("http.listen")
	r.HTTP = HTTP{Listen: address(listen, "127.0.0.1:9137"), HasListen: listen.IsSet()}
}

func (r *reader) readLive(table document.Value) {
	mode := table.Get("mode")
	r.Live = Live{
		Advise:   document.Choice(mode, "apply", "apply", "advise") == "advise",
		Interval: table.Get("interval").Duration(time.Second),
		Lateness: table.Get("lateness").Duration(5 * time.Second),
		Settle:   table.Get("settle").Duration(0),
		Dwell:    table.Get("dwell").Duration(0),
	}
	r.ignored(table.Get("settle"), r.Live.Settle > 0 && !r.Experiment, "only the method experiment waits for a change to work")
	r.ignored(mode, r.Live.Advise && r.Source != SourceLive, "only a live run advises")
}

func (r *reader) readNATS(table document.Value) {
	r.NATS = NATS{
		URL:         serverURLs(table.Get("url")),
		Domain:      table.Get("domain").Text(""),
		Listen:      address(table.Get("listen"), ""),
		Store:       r.path(table.Get("store")),
		Credentials: r.path(table.Get("credentials")),
		TokenFile:   r.path(table.Get("token_file")),
		TLSCA:       r.path(table.Get("tls_ca")),
		TLSCert:     r.path(table.Get("tls_cert")),
		TLSKey:      r.path(table.Get("tls_key")),
		Replicas:    document.Int(table.Get("replicas"), 1, 1, 5),
		MaxBytes:    document.Int[int64](table.Get("max_bytes"), 1<<30, 1, math.MaxInt64),
		History:     document.Int[int64](table.Get("history"), 100_000, 1, math.MaxInt64),
	}
	switch n := &r.NATS; {
	case !domainName.MatchString(n.Domain):
		table.Get("domain").Failf("%q is not the name of a JetStream domain: use letters, digits, - and _", n.Domain)
	case n.TLSCert != "" && n.TLSKey == "":
		table.Get("tls_cert").Failf("a certificate needs its key: add tls_key")
	case n.TLSKey != "" && n.TLSCert == "":
		table.Get("tls_key").Failf("a key needs its certificate: add tls_cert")
	}
	for _, key := range []string{"listen", "store"} {
		r.ignored(table.Get(key), r.NATS.URL != "", "with a url there is no embedded server")
	}
}

// domainName matches what may stand between two dots of a subject.
var domainName = regexp.MustCompile(`^[^\s\pC\pZ.*>/\\]{0,200}$`)

// serverURLs reads URLs parted by commas. They may hold a password, so no message quotes them.
func serverURLs(v document.Value) string {
	urls := v.Text("")
	if urls == "" {
		return ""
	}
	for text := range strings.SplitSeq(urls, ",") {
		text = strings.TrimSpace(text)
		if !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || !slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			v.Failf(`this is not the URL of a NATS server: write "nats://host:4222" (or tls, ws, wss), and percent-encode a password`)
		}
	}
	return urls
}

// address reads a host and port to listen on, or "".
func address(v document.Value, byDefault string) string {
	text := v.Text(byDefault)
	if text == "" {
		return ""
	}
	host, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || strings.ContainsAny(host, "@/ ") {
		v.Failf(`%s is not an address to listen on: write a host and a port up to 65535, as in "127.0.0.1:8000"`, v.Show())
	}
	return text
}
