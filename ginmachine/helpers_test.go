package ginmachine_test

import (
	"context"
	cryptorand "crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

const (
	cronID = "mch_cron"
	// admitted is the code of a token that is not refused.
	admitted ginmachine.Code = ""
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	debug.SetGCPercent(400) // the simulations make much short-lived garbage
	os.Exit(m.Run())
}

// Making an RSA key takes longer than most tests, so they share these two issuers.
// A test that rotates the key, calls SetDown or adds a machine with a fixed ID needs its own.
var (
	sharedIssuer = sync.OnceValue(machinetest.New)
	otherIssuer  = sync.OnceValue(machinetest.New)
)

// signer signs tokens with headers and claims that an issuer would not make.
type signer struct{ key *rsa.PrivateKey }

var signers = sync.OnceValue(func() (all [3]signer) {
	for i := range all {
		all[i].key, _ = rsa.GenerateKey(cryptorand.Reader, 2048) // it fails only for a bad size
	}
	return all
})

// sign adds the members of header to those that golang-jwt sets.
func (s signer) sign(t *testing.T, header, payload claims) string {
	t.Helper()
	unsigned := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims(payload))
	maps.Copy(unsigned.Header, header)
	token, err := unsigned.SignedString(s.key)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func (s signer) publicKey() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "RSA PUBLIC KEY", Bytes: x509.MarshalPKCS1PublicKey(&s.key.PublicKey)}))
}

// keySet is Clerk's reply with this signer's key.
func (s signer) keySet() fault {
	return answer(200, fmt.Sprintf(`{"keys":[{"kty":"RSA","kid":"ins_1","e":"AQAB","n":%q}]}`, base64.RawURLEncoding.EncodeToString(s.key.N.Bytes())))
}

// randomNow returns a number below n that is seeded by the simulated clock. So it
// is the same in every run, in whatever order the goroutines come.
func randomNow(n int) int { return rand.New(rand.NewPCG(uint64(time.Now().UnixNano()), 0)).IntN(n) }

func newAuth(t testing.TB, cfg ginmachine.Config) *ginmachine.Authenticator {
	t.Helper()
	auth, err := ginmachine.New(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(auth.Close)
	return auth
}

func codeOf(err error) ginmachine.Code {
	if refusal, ok := errors.AsType[*ginmachine.Refusal](err); ok {
		return refusal.Code()
	}
	if err != nil {
		return ginmachine.Code("not a refusal: " + err.Error())
	}
	return admitted
}

func wantCode(t *testing.T, auth *ginmachine.Authenticator, token string, want ginmachine.Code) {
	t.Helper()
	m, err := auth.Verify(t.Context(), token)
	if codeOf(err) != want || (m != nil) != (want == admitted) {
		t.Errorf("got machine %v and error %v, want code %q", m != nil, err, want)
	}
}

func readFile(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// reply is what a request through a router came to.
type reply struct {
	*httptest.ResponseRecorder
	reached bool // the handler ran
	machine *ginmachine.Machine
	caller  *ginmachine.Caller
	code    ginmachine.Code
}

// send makes a request with those Authorization headers to a route behind guards.
func send(guards []gin.HandlerFunc, authorization ...string) reply {
	got := reply{ResponseRecorder: httptest.NewRecorder()}
	r := gin.New()
	r.Use(guards...).GET("/", func(c *gin.Context) {
		got.reached = true
		got.machine, _ = ginmachine.FromContext(c)
		got.caller, _ = ginmachine.CallerFrom(c)
	})
	req := get("/", "")
	req.Header["Authorization"] = authorization
	r.ServeHTTP(got, req)
	var body struct{ Code ginmachine.Code }
	if json.Unmarshal(got.Body.Bytes(), &body) == nil {
		got.code = body.Code
	}
	return got
}

func guards(g ...gin.HandlerFunc) []gin.HandlerFunc { return g }

// fault stands in for Clerk's answer to a call.
type fault func(*http.Request) (*http.Response, error)

func answer(status int, body string, header ...string) fault {
	return func(*http.Request) (*http.Response, error) {
		resp := &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}
		for i := 0; i < len(header); i += 2 {
			resp.Header.Set(header[i], header[i+1])
		}
		return resp, nil
	}
}

func hang(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

func unreachable(*http.Request) (*http.Response, error) { return nil, errors.New("connection refused") }

// flakyClerk is an issuer behind a network that a test can count, slow and break.
// It opens no socket, so it works on synctest's clock.
type flakyClerk struct {
	*machinetest.Issuer
	log      rig.Log
	fetches  atomic.Int64
	verifies atomic.Int64
	delay    atomic.Int64 // of the reply, once it is made
	fault    atomic.Pointer[fault]
}

func newFlakyClerk() *flakyClerk { return newFlakyClerkWith(sharedIssuer()) }

func newFlakyClerkWith(issuer *machinetest.Issuer) *flakyClerk { return &flakyClerk{Issuer: issuer} }

func (c *flakyClerk) config() ginmachine.Config {
	cfg := c.Config()
	cfg.HTTPClient = &http.Client{Transport: c}
	cfg.Logger = c.log.Logger()
	return cfg
}

func (c *flakyClerk) fail(f fault) { c.fault.Store(&f) }

func (c *flakyClerk) restore() { c.fault.Store(nil) }

func (c *flakyClerk) slow(d time.Duration) { c.delay.Store(int64(d)) }

func (c *flakyClerk) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method == http.MethodGet {
		c.fetches.Add(1)
	} else {
		c.verifies.Add(1)
	}
	if f := c.fault.Load(); f != nil {
		return (*f)(r)
	}
	resp, err := c.Client().Transport.RoundTrip(r)
	if c.delay.Load() == 0 { // timers of zero, set at once under synctest, can crash the race detector
		return resp, err
	}
	select {
	case <-time.After(time.Duration(c.delay.Load())):
		return resp, err
	case <-r.Context().Done():
		return nil, r.Context().Err()
	}
}

func inParallel(n int, f func(i int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { f(i) })
	}
	wg.Wait()
}

type (
	rules   = []ginmachine.Rule
	apiKeys = ginmachine.APIKeys
	oauth   = ginmachine.OAuthTokens
	apiKey  = machinetest.APIKey
	grant   = machinetest.Grant
	users   = ginmachine.Users
	session = machinetest.Session
)

var everyKind = rules{ginmachine.Machines{}, apiKeys{}, oauth{}, users{}}

func words(text string) []string { return strings.Fields(text) }

func describe(c *ginmachine.Caller) string {
	if c == nil {
		return "nobody"
	}
	return fmt.Sprint(c.Kind(), " ", c.Subject(), " ", c.ClientID(), " ", c.Scopes())
}

type tokenCase struct {
	Name          string
	Authorization *string
	Parts         []string
	Want          string
	MachineID     string
	Scopes        []string
	ClaimsContain string
	Code          ginmachine.Code
	Origins       []string
	Subject       string
}

func (c tokenCase) token() string { return strings.Join(c.Parts, ".") }

func (c tokenCase) headers() []string {
	if c.Authorization == nil {
		return nil
	}
	return []string{strings.ReplaceAll(*c.Authorization, "{token}", c.token())}
}

func loadCases(t testing.TB) []tokenCase { return readCases(t, "tokens.json", 65) }

func readCases(t testing.TB, file string, count int) []tokenCase {
	t.Helper()
	var cases []tokenCase
	if err := json.Unmarshal([]byte(readFile(t, file)), &cases); err != nil || len(cases) != count {
		t.Fatalf("read %d cases: %v", len(cases), err)
	}
	return cases
}

const (
	machinesEndpoint = "/m2m_tokens/verify"
	keysEndpoint     = "/api_keys/verify"
	oauthEndpoint    = "/access_tokens/verify"
)

// limitedClerk takes 50 ms, allows 1,000 calls in 10 s, and can fail at single endpoints.
type limitedClerk struct {
	*flakyClerk
	mu      sync.Mutex
	broken  map[string]fault // by endpoint
	recent  []time.Time
	limited int                    // the 429s
	failed  int                    // the calls that a fault from failing has failed
	paid    map[string][]time.Time // the calls about each token
}

func newLimitedClerk() *limitedClerk {
	c := &limitedClerk{flakyClerk: newFlakyClerk(), broken: map[string]fault{}, paid: map[string][]time.Time{}}
	c.fail(func(r *http.Request) (*http.Response, error) {
		reply := c.admit(r)
		time.Sleep(50 * time.Millisecond)
		return reply(r)
	})
	return c
}

func (c *limitedClerk) admit(r *http.Request) fault {
	if r.Method == http.MethodGet {
		return c.Client().Transport.RoundTrip
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	copied, _ := r.GetBody()
	body, _ := io.ReadAll(copied)
	token := strings.Split(string(body), `"`)[3]
	c.paid[token] = append(c.paid[token], time.Now())
	for len(c.recent) > 0 && time.Since(c.recent[0]) >= 10*time.Second {
		c.recent = c.recent[1:]
	}
	if len(c.recent) >= 1000 {
		c.limited++
		wait := 10*time.Second - time.Since(c.recent[0])
		return answer(429, "", "Retry-After", strings.TrimSuffix((wait.Truncate(time.Second)+time.Second).String(), "s"))
	}
	c.recent = append(c.recent, time.Now())
	for endpoint, f := range c.broken {
		if strings.HasSuffix(r.URL.Path, endpoint) {
			return f
		}
	}
	return c.Client().Transport.RoundTrip
}

// failing returns a fault that fails that share of the calls, and passes the others to the issuer.
func (c *limitedClerk) failing(share float64, failure fault, seed uint64) fault {
	random := rand.New(rand.NewPCG(seed, 0))
	return func(r *http.Request) (*http.Response, error) {
		c.mu.Lock()
		fails := random.Float64() < share
		if fails {
			c.failed++
		}
		c.mu.Unlock()
		if fails {
			return failure(r)
		}
		return c.Client().Transport.RoundTrip(r)
	}
}

// breakAt makes those endpoints fail, and mends the others.
func (c *limitedClerk) breakAt(f fault, endpoints ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.broken)
	for _, endpoint := range endpoints {
		c.broken[endpoint] = f
	}
}

// shop is a route for every opaque kind, which wants the scope "read" of customers.
type shop struct {
	auth   *ginmachine.Authenticator
	router *gin.Engine
}

func newShop(t *testing.T, cfg ginmachine.Config) *shop {
	s := &shop{auth: newAuth(t, cfg), router: gin.New()}
	s.router.GET("/", s.auth.Accept(ginmachine.Machines{}, apiKeys{Scopes: words("read")}, oauth{Scopes: words("read")}))
	return s
}

func (s *shop) knock(from sender, token string) int { return knock(s.router, from, token) }

func (c *limitedClerk) goodKey() string { return c.APIKey(apiKey{Scopes: words("read")}) }

func (c *limitedClerk) revokedKey() string {
	key := c.goodKey()
	c.Revoke(key)
	return key
}

// crowd is callers that each go on at their own pace until one time.
type crowd struct {
	sync.WaitGroup
	until time.Time
}

func newCrowd(stay time.Duration) *crowd { return &crowd{until: time.Now().Add(stay)} }

// every starts a call after a delay and then at each interval, however long the last one takes.
func (c *crowd) every(delay, interval time.Duration, call func()) {
	c.Go(func() {
		for time.Sleep(delay + time.Microsecond); time.Now().Before(c.until); time.Sleep(interval) {
			c.Go(call)
		}
	})
}

// tally counts the requests that did not pass.
type tally struct{ sent, refused atomic.Int64 }

func (y *tally) add(status int) {
	y.sent.Add(1)
	if status != http.StatusOK {
		y.refused.Add(1)
	}
}

func (y *tally) percent() float64 { return 100 * float64(y.refused.Load()) / float64(y.sent.Load()) }

func (y *tally) wantAtMost(t *testing.T, percent float64) {
	t.Helper()
	t.Logf("%d of %d were refused", y.refused.Load(), y.sent.Load())
	if y.sent.Load() == 0 || y.percent() > percent {
		t.Errorf("that is over %v%%", percent)
	}
}

func behindProxy(i int) sender {
	return sender{peer: "10.9.9.9:1", forwarded: strings.TrimSuffix(address(i), ":1")}
}

var spreads = map[string]func(int) sender{"one address": oneAddress, "many addresses": manyAddresses, "a proxy": behindProxy}

// inBubble runs a parallel subtest on a simulated clock of its own.
func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		synctest.Test(t, test)
	})
}

// door is a guarded route in front of a Clerk that takes 50 ms.
type door struct {
	*flakyClerk
	auth   *ginmachine.Authenticator
	router *gin.Engine
	junk   atomic.Int64
}

func newDoor(t *testing.T) *door {
	d := &door{flakyClerk: newFlakyClerk(), router: gin.New()}
	d.auth = newAuth(t, d.config())
	d.router.GET("/", d.auth.Require())
	d.slow(50 * time.Millisecond)
	return d
}

// sender is where a request comes from, and what its X-Forwarded-For says.
type sender struct{ peer, forwarded string }

func address(i int) string { return fmt.Sprintf("10.0.%d.%d:1", i/256, i%256) }

func (d *door) knock(from sender, token string) int { return knock(d.router, from, token) }

func knock(router *gin.Engine, from sender, token string) int {
	req := get("/", token)
	req.RemoteAddr = from.peer
	req.Header.Set("X-Forwarded-For", from.forwarded)
	return serve(router, req).Code
}

func (d *door) madeUp() string { return fmt.Sprint("mt_junk", d.junk.Add(1)) }

// wantAllPass sends n new genuine tokens at once.
func (d *door) wantAllPass(t *testing.T, n int, from func(int) sender) {
	t.Helper()
	var refused atomic.Int64
	inParallel(n, func(i int) {
		if d.knock(from(i), d.OpaqueToken(cronID)) != http.StatusOK {
			refused.Add(1)
		}
	})
	if refused.Load() > 0 {
		t.Errorf("%d of %d genuine tokens were refused", refused.Load(), n)
	}
}

func oneAddress(int) sender { return sender{peer: "192.0.2.1:1"} }

func manyAddresses(i int) sender { return sender{peer: address(i)} }

// fuzzCases returns an authenticator, and the only tokens that it may accept:
// nobody has the private key to sign another.
func fuzzCases(f *testing.F, cacheBytes int) (auth *ginmachine.Authenticator, cases []tokenCase, identity map[string]string) {
	f.Helper()
	cases, identity = loadCases(f), map[string]string{}
	auth = newAuth(f, ginmachine.Config{PublicKey: readFile(f, "public.pem"), CacheBytes: cacheBytes})
	for _, c := range cases {
		if c.Want == "accept" {
			identity[c.token()] = c.MachineID
			if _, err := auth.Verify(f.Context(), c.token()); err != nil { // into the cache, if there is one
				f.Fatal(err)
			}
		}
	}
	return auth, cases, identity
}

type someKey struct{}

func idIn(ctx context.Context) string {
	if m, ok := ginmachine.FromContext(ctx); ok {
		return m.ID()
	}
	return ""
}

func get(path, token string) *http.Request {
	// httptest.NewRequest is too slow for the simulations.
	req, _ := http.NewRequest(http.MethodGet, path, http.NoBody)
	req.RemoteAddr = "192.0.2.1:1234"
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	return req
}

func serve(h http.Handler, req *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, req)
	return w
}

type claims = map[string]any

// absent removes a field from a verification.
const absent = "(absent)"

// verification is Clerk's 200 for a good token, with some fields changed.
func verification(changes claims) fault {
	fields := claims{
		"object": "machine_to_machine_token", "id": "mt_1", "subject": cronID, "scopes": []string{"mch_api"},
		"revoked": false, "expired": false, "expiration": nil, "claims": nil,
	}
	maps.Copy(fields, changes)
	maps.DeleteFunc(fields, func(_ string, v any) bool { return v == absent })
	body, _ := json.Marshal(fields)
	return answer(200, string(body))
}

func clerkError(status int, code string) fault {
	return answer(status, fmt.Sprintf(`{"errors":[{"code":%q,"message":"HUSH"}]}`, code))
}

var forever = claims{"exp": int64(4102444800)}

// timed returns how long f took. On synctest's clock, that is how long it waited.
func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func wantCalls(t *testing.T, got, want int64) {
	t.Helper()
	if got != want {
		t.Errorf("got %d calls to Clerk, want %d", got, want)
	}
}

type env = map[string]string

func setEnv(t *testing.T, vars env) {
	t.Helper()
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "CLERK_") || strings.HasPrefix(name, "GINMACHINE_") {
			t.Setenv(name, "")
		}
	}
	for name, value := range vars {
		t.Setenv(name, value)
	}
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
