package bus

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
	"go.uber.org/zap"

	"github.com/thetad/thetad/internal/base/input"
	"github.com/thetad/thetad/internal/bus/bustest"
)

func write(t *testing.T, data []byte) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, data, 0o600))
	return file
}

// admits checks that only the first access is let in, and that no error quotes a secret.
func admits(t *testing.T, right Access, wrong ...Access) {
	t.Helper()
	must(Connect(t.Context(), right, time.Minute, zap.NewNop())).Close()
	for _, a := range wrong {
		if _, err := Connect(t.Context(), a, 10*time.Second, zap.NewNop()); !input.Is(err) || strings.Contains(err.Error(), "secret") {
			t.Errorf("with %+v: %v", a, err)
		}
	}
}

func TestToken(t *testing.T) {
	t.Parallel()
	token := write(t, []byte("secret\n"))
	s := must(StartServer(ServerOptions{Listen: "127.0.0.1:0", TokenFile: token}, zap.NewNop()))
	defer s.Close()
	must(s.Connect(zap.NewNop())).Close()
	with := func(userinfo string) Access { return Access{URL: strings.Replace(s.URL(), "//", "//"+userinfo+"@", 1)} }
	admits(t, with("secret"), with("other-secret"), with("user:secret"), with("user:secret%zz"))
	admits(t, Access{URL: s.URL(), TokenFile: token}, Access{URL: s.URL()},
		Access{URL: s.URL(), TokenFile: write(t, nil)}, Access{URL: s.URL(), TokenFile: token + ".missing"})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	own := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certFile := write(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, own, own, key.Public(), key))}))
	keyFile := write(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}))

	s := must(StartServer(ServerOptions{Listen: "127.0.0.1:0", TLSCert: certFile, TLSKey: keyFile, TLSCA: certFile}, zap.NewNop()))
	defer s.Close()
	must(s.Connect(zap.NewNop())).Close()
	admits(t, Access{URL: s.URL(), TLSCA: certFile, TLSCert: certFile, TLSKey: keyFile},
		Access{URL: s.URL()}, Access{URL: s.URL(), TLSCA: certFile}, Access{URL: s.URL(), TLSCA: certFile, TLSCert: certFile})

	proxy := bustest.NewProxy(t, s.URL())
	proxy.CutHandshakes(3)
	access := Access{URL: proxy.URL, TLSCA: certFile, TLSCert: certFile, TLSKey: keyFile}
	if _, err := Connect(t.Context(), access, 0, zap.NewNop()); err == nil || input.Is(err) {
		t.Errorf("a handshake that is cut: %v", err)
	}
	admits(t, access)
}

func TestCredentials(t *testing.T) {
	t.Parallel()
	operator, account := must(nkeys.CreateOperator()), must(nkeys.CreateAccount())
	accounts := &server.MemAccResolver{}
	check(t, accounts.Store(must(account.PublicKey()), must(jwt.NewAccountClaims(must(account.PublicKey())).Encode(operator))))
	s := bustest.Start(t, func(o *server.Options) {
		o.JetStream, o.TrustedKeys, o.AccountResolver = false, []string{must(operator.PublicKey())}, accounts
	})
	signedBy := func(issuer nkeys.KeyPair) Access {
		user := must(nkeys.CreateUser())
		token := must(jwt.NewUserClaims(must(user.PublicKey())).Encode(issuer))
		return Access{URL: s.URL, Credentials: write(t, must(jwt.FormatUserConfig(token, must(user.Seed()))))}
	}
	admits(t, signedBy(account), signedBy(must(nkeys.CreateAccount())), Access{URL: s.URL}, Access{URL: s.URL, Credentials: "missing"})
}

func TestNoServerAnswers(t *testing.T) {
	url := fmt.Sprintf("nats://user:secret@127.0.0.1:%d", bustest.FreePort(t))
	if _, err := Connect(t.Context(), Access{URL: url}, 0, zap.NewNop()); err == nil || input.Is(err) || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestRedact(t *testing.T) {
	for _, urls := range []string{"nats://secret@a", "secret@a:1", "tls://u:se,c@secret@a", "nats://u:secret@a, nats://u:secret@b", "nats://a,nats://secret@b"} {
		if got := Redact(urls); strings.Contains(got, "secret") {
			t.Errorf("%s became %s", urls, got)
		}
	}
}

func TestWhatTheEmbeddedServerRefuses(t *testing.T) {
	t.Parallel()
	store := t.TempDir()
	s := must(StartServer(ServerOptions{Listen: "127.0.0.1:0", Store: store}, zap.NewNop()))
	defer s.Close()
	for o, want := range map[ServerOptions]error{
		{Listen: "127.0.0.1:0", Store: store}:            ErrStore,
		{Listen: strings.TrimPrefix(s.URL(), "nats://")}: ErrListen,
		{Listen: ":0"}: ErrExposed,
	} {
		if _, err := StartServer(o, zap.NewNop()); !errors.Is(err, want) {
			t.Errorf("%+v: got %v, want %v", o, err, want)
		}
	}
}
