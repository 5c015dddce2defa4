// Package machinetest is a local stand-in for a Clerk instance, for tests and
// local runs. It signs real RS256 tokens with a key that it makes at start, and
// serves Clerk's routes for key sets, machine tokens, API keys and OAuth tokens.
//
// It follows Clerk's published API description. Never trust it in production.
package machinetest

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

// URL is the iss of an Issuer's tokens, and its address when it is reached
// through [Issuer.Client]. The name resolves nowhere.
const URL = "https://clerk.machinetest.invalid"

// Issuer imitates one Clerk instance. It is an [http.Handler], and is safe for concurrent
// use.
type Issuer struct {
	id        string // the kid, as at Clerk
	secretKey string
	key       atomic.Pointer[rsa.PrivateKey]
	foreign   func() *Issuer
	down      atomic.Bool
	routes    http.Handler

	mu       sync.Mutex
	machines map[string]Machine // by secret key
	opaque   opaqueTokens
}

// Machine is a caller that an Issuer knows.
type Machine struct {
	ID        string   // mch_…
	SecretKey string   // ak_…, with which it mints and verifies
	Scopes    []string // the IDs of the machines that it may call
}

// New returns an Issuer with a new key and no machines. Making the key takes about 50 ms, so
// a large test suite may want to share one Issuer.
func New() *Issuer {
	i := &Issuer{
		id:        newID("ins_"),
		secretKey: newSecret("sk_test_"),
		foreign:   sync.OnceValue(New),
		machines:  map[string]Machine{},
	}
	i.RotateKey()
	i.routes = i.newRoutes()
	return i
}

// Config returns settings that trust the Issuer, for both token formats. They
// reach it through [Issuer.Client], so a test needs no server.
func (i *Issuer) Config() ginmachine.Config {
	return ginmachine.Config{SecretKey: i.secretKey, APIURL: URL, HTTPClient: i.Client()}
}

// Client returns a client that hands every request to the Issuer, in process.
func (i *Issuer) Client() *http.Client { return &http.Client{Transport: inProcess{i}} }

// PublicKey returns the current key in PEM.
func (i *Issuer) PublicKey() string {
	der := must(x509.MarshalPKIXPublicKey(&i.key.Load().PublicKey))
	return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

// AddMachine registers m and returns it, with an ID and a SecretKey in Clerk's
// shapes where it had none.
func (i *Issuer) AddMachine(m Machine) Machine {
	m.ID = cmp.Or(m.ID, newID("mch_"))
	m.SecretKey = cmp.Or(m.SecretKey, newSecret("ak_"))
	i.mu.Lock()
	defer i.mu.Unlock()
	i.machines[m.SecretKey] = Machine{ID: m.ID, SecretKey: m.SecretKey, Scopes: slices.Clone(m.Scopes)}
	return m
}

// RotateKey replaces the signing key and withdraws the old one. The kid stays
// the same, as it may at Clerk.
func (i *Issuer) RotateKey() { i.key.Store(must(rsa.GenerateKey(rand.Reader, 2048))) }

// SetDown makes every route answer 503, or work again.
func (i *Issuer) SetDown(down bool) { i.down.Store(down) }

// machine returns the registered machine with that ID, or one without scopes.
func (i *Issuer) machine(id string) Machine {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, m := range i.machines {
		if m.ID == id {
			return m
		}
	}
	return Machine{ID: id}
}

type inProcess struct{ handler http.Handler }

func (p inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	served := r.Clone(r.Context())
	if served.Body == nil {
		served.Body = http.NoBody
	}
	if err := r.Context().Err(); err != nil {
		return nil, errors.Join(err, served.Body.Close())
	}
	defer served.Body.Close()
	recorder := httptest.NewRecorder()
	p.handler.ServeHTTP(recorder, served)
	resp := recorder.Result()
	resp.Request = r
	return resp, nil
}

func newID(prefix string) string     { return prefix + "2" + rand.Text()[:26] }
func newSecret(prefix string) string { return prefix + (rand.Text() + rand.Text())[:32] }

// must panics on an error. It is for calls that fail only on a bug, here or in the calling
// test.
func must[T any](value T, err error) T {
	if err != nil {
		panic("machinetest: " + err.Error())
	}
	return value
}
