package redistest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// authority signs the servers' certificates. Its key is made for each run.
var authority struct {
	certificate *x509.Certificate
	key         ed25519.PrivateKey
	file        string
}

// TrustOwnAuthority makes this process trust the TLS servers of this package,
// and no others. Call it in TestMain. It keeps a file in dir.
func TrustOwnAuthority(dir string) (err error) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = "redistest"
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return err
	}
	authority.key = private
	authority.file = filepath.Join(dir, "authority.pem")
	authority.certificate, err = x509.ParseCertificate(der)
	return errors.Join(err, writePEM(authority.file, "CERTIFICATE", der), os.Setenv("SSL_CERT_FILE", authority.file))
}

func writePEM(file, label string, der []byte) error {
	return os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}), 0o600)
}

// withTLS returns a new port, and the arguments that serve TLS there with a certificate for name.
func withTLS(t testing.TB, name string) (port string, args []string) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	if ip := net.ParseIP(name); ip != nil {
		template.DNSNames = nil
		template.IPAddresses = []net.IP{ip}
	}
	template.Subject.CommonName = name
	certificate, err := x509.CreateCertificate(rand.Reader, template, authority.certificate, public, authority.key)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	dir := t.TempDir()
	if err := errors.Join(err, keyErr, writePEM(dir+"/cert", "CERTIFICATE", certificate), writePEM(dir+"/key", "PRIVATE KEY", key)); err != nil {
		t.Fatal(err)
	}
	port = rig.FreePort(t)
	return port, []string{
		"--tls-port", port, "--tls-cert-file", dir + "/cert", "--tls-key-file", dir + "/key",
		"--tls-ca-cert-file", authority.file, "--tls-auth-clients", "no",
	}
}

// NewTLS starts a single server, and returns its address.
func NewTLS(t testing.TB) string {
	t.Helper()
	port, args := withTLS(t, "127.0.0.1")
	New(t, args...)
	return "127.0.0.1:" + port
}

// NewTLSGroup starts a Sentinel and its master with certificates for those names, and returns the Sentinel's port.
func NewTLSGroup(t testing.TB, sentinelName, masterName string) (port string) {
	t.Helper()
	masterPort, args := withTLS(t, masterName)
	New(t, args...)
	port, args = withTLS(t, sentinelName)
	start(t, "sentinel monitor main 127.0.0.1 "+masterPort+" 1\n", append(args, "--tls-replication", "yes", "--sentinel"))
	return port
}

// NewTLSCluster starts a node without slots and one with all, and returns the first one's port.
func NewTLSCluster(t testing.TB, firstName, secondName string) (port string) {
	t.Helper()
	port, args := withTLS(t, firstName)
	first := newNode(t, append(args, "--tls-cluster", "yes", "--cluster-announce-ip", "127.0.0.1")...)
	_, args = withTLS(t, secondName)
	second := newNode(t, append(args, "--tls-cluster", "yes", "--cluster-announce-ip", "127.0.0.1")...)
	second.Do("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	first.meet(second)
	awaitCluster(first, second)
	return port
}
