package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// selfSigned returns a certificate for host, and a PEM file that holds it.
func selfSigned(t *testing.T, host string) (certificate tls.Certificate, file string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{host}, NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = host
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	file = filepath.Join(t.TempDir(), "authority.pem")
	write(t, file, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, file
}

// startTunnel starts a proxy that connects every client to target, whichever host it asks for.
func startTunnel(t *testing.T, target string) (url string) {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		server, err := net.Dial("tcp", target)
		if err != nil {
			return
		}
		defer server.Close()
		client, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer client.Close()
		_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n") // the client notices a failure
		go func() { _, _ = io.Copy(client, server) }()
		_, _ = io.Copy(server, client)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

// This needs real processes, since Go reads both variables only once in each.
func TestClerkIsReachedThroughHTTPSProxyAndTrustedThroughSSLCertFile(t *testing.T) {
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		t.Skip("Go ignores SSL_CERT_FILE on this system")
	}
	c := newStorelessCluster(t)
	const host = "issuer.invalid" // Go uses no proxy for a loopback address
	certificate, file := selfSigned(t, host)
	issuer := httptest.NewUnstartedServer(c.issuer)
	issuer.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}}
	issuer.StartTLS()
	t.Cleanup(issuer.Close)
	c.env = append(c.env, "CLERK_API_URL=https://"+host, "HTTPS_PROXY="+startTunnel(t, issuer.Listener.Addr().String()))

	trust := "SSL_CERT_FILE=" + file
	app := "APP_URL=" + c.start("serve", trust).url()
	rig.WantText(t, c.start("trigger report", app, trust).exit(0), "done")
	c.start("serve").await("unknown authority")
}
