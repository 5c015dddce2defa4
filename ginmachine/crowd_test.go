package ginmachine_test

import (
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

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

func (s *shop) knock(from caller, token string) int { return knock(s.router, from, token) }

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
