package machineclient_test

import (
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

// serve returns a client of g whose requests all reach h, in process.
func (g *rig) serve(h http.HandlerFunc) *http.Client {
	return &http.Client{Transport: g.Transport(roundTripper(func(r *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		h(w, r)
		resp := w.Result()
		resp.Request = r
		return resp, nil
	}))}
}

// post returns the status, and checks that the request comes back unchanged.
func post(t *testing.T, client *http.Client, url string, body io.Reader) int {
	t.Helper()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, url, body)
	resp, err := client.Do(req)
	if err != nil {
		t.Error(err)
		return 0
	}
	defer resp.Body.Close()
	if len(req.Header) != 0 {
		t.Error("the caller's request was changed")
	}
	return resp.StatusCode
}

func refusing(token *string, bodies *[]string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if bodies != nil {
			body, _ := io.ReadAll(r.Body)
			*bodies = append(*bodies, string(body))
		}
		if r.Header.Get("Authorization") == "Bearer "+*token {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}
}

func TestA401IsRetriedOnceWithANewTokenAndTheSameBody(t *testing.T) {
	g := newRig(t, machineclient.Config{})
	for i := range int64(3) { // a mint that helps is never held back
		stale, bodies := g.token(t), []string{}
		status := post(t, g.serve(refusing(&stale, &bodies)), "https://api.test", strings.NewReader("hello"))
		if status != http.StatusOK || !slices.Equal(bodies, []string{"hello", "hello"}) {
			t.Errorf("got %d after bodies %q", status, bodies)
		}
		g.wantMints(t, i+2)
	}
}

func TestAStreamIsNotReplayedButTheNextCallIsFresh(t *testing.T) {
	g := newRig(t, machineclient.Config{})
	stale, bodies := g.token(t), []string{}
	client := g.serve(refusing(&stale, &bodies))
	for _, want := range []int{http.StatusUnauthorized, http.StatusOK} {
		if got := post(t, client, "https://api.test", io.MultiReader(strings.NewReader("hello"))); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
	if len(bodies) != 2 {
		t.Errorf("got bodies %q", bodies)
	}
}

func TestConcurrent401sShareOneMint(t *testing.T) {
	g := newRig(t, machineclient.Config{})
	stale := g.token(t)
	client := g.serve(refusing(&stale, nil))
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() {
			if status := post(t, client, "https://api.test", nil); status != http.StatusOK {
				t.Errorf("got %d", status)
			}
		})
	}
	wg.Wait()
	g.wantMints(t, 2)
}

func TestAServerThatAlwaysRefusesCostsOneMintAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		calls := 0
		refuser := g.serve(func(w http.ResponseWriter, _ *http.Request) { calls++; w.WriteHeader(http.StatusUnauthorized) })
		accepter := g.serve(func(http.ResponseWriter, *http.Request) {})
		for range 120 {
			post(t, refuser, "https://a.test", nil)
			post(t, accepter, "https://b.test", nil)
			time.Sleep(time.Second)
		}
		g.wantMints(t, 3)
		if calls != 122 {
			t.Errorf("the server got %d calls", calls)
		}
	})
}

func TestNoServerCanCauseMoreThanFifteenMintsAnHour(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for name, tc := range map[string]struct {
		refuses func(call int) bool
		passes  int
	}{
		"one stale replica of two, in turn":   {refuses: func(call int) bool { return call%2 == 1 }, passes: 3600},
		"one stale replica of two, at random": {refuses: func(int) bool { return random.IntN(2) == 0 }, passes: 2550},
		"a server that refuses everything":    {refuses: func(int) bool { return true }},
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			calls := 0
			client := g.serve(func(w http.ResponseWriter, _ *http.Request) {
				if calls++; tc.refuses(calls) {
					w.WriteHeader(http.StatusUnauthorized)
				}
			})
			for hour := range 2 {
				passed := 0
				for range 3600 {
					if post(t, client, "https://api.test", nil) == http.StatusOK {
						passed++
					}
					time.Sleep(time.Second)
				}
				if mints := g.mints.Swap(0); mints > 15 || mints < 2 || passed < tc.passes {
					t.Errorf("%s, hour %d: %d mints, and %d calls passed", name, hour, mints, passed)
				}
			}
		})
	}
}

func TestAfterAFailedRenewalA401StillGetsItsNewToken(t *testing.T) {
	for _, since := range []time.Duration{0, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			g := newRig(t, machineclient.Config{})
			stale := g.token(t)
			time.Sleep(46 * time.Minute)
			g.fail(answer(503, "", nil))
			g.token(t)
			synctest.Wait()
			g.fault.Store(nil)
			g.delay = time.Second
			time.Sleep(since)
			if got := post(t, g.serve(refusing(&stale, nil)), "https://api.test", nil); got != http.StatusOK {
				t.Errorf("%s after the failure: got %d", since, got)
			}
			time.Sleep(time.Second)
		})
	}
}

func TestA401DoesNotOverrideClerksRetryAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newRig(t, machineclient.Config{})
		stale := g.token(t)
		time.Sleep(46 * time.Minute)
		g.fail(answer(429, "", http.Header{"Retry-After": {"30"}}))
		g.token(t)
		synctest.Wait()
		post(t, g.serve(refusing(&stale, nil)), "https://api.test", nil)
		g.wantMints(t, 2)
	})
}

func TestTheTokenStaysWithTheFirstOrigin(t *testing.T) {
	for target, want := range map[string][]bool{
		"/same":                                    {true, true},
		"https://other.test/":                      {true, false},
		"https://sub.api.test/":                    {true, false},
		"https://api.test:8443/":                   {true, false},
		"http://api.test/":                         {true, false},
		"https://other.test/?to=https://api.test/": {true, false, false},
		"https://other.test/?to=/same":             {true, false, false},
	} {
		g := newRig(t, machineclient.Config{})
		var sent []bool
		post(t, g.serve(func(w http.ResponseWriter, r *http.Request) {
			sent = append(sent, r.Header.Get("Authorization") != "")
			if to := r.URL.Query().Get("to"); to != "" {
				http.Redirect(w, r, to, http.StatusTemporaryRedirect)
			}
		}), "https://api.test/?to="+target, nil)
		if !slices.Equal(sent, want) {
			t.Errorf("%s: token sent %v, want %v", target, sent, want)
		}
	}
}

func TestPlainHTTPOffThisHostNeedsTheFlag(t *testing.T) {
	ok := func(http.ResponseWriter, *http.Request) {}
	g := newRig(t, machineclient.Config{})
	resp, err := g.serve(ok).Get("http://api.test")
	if err == nil {
		resp.Body.Close()
	}
	if err == nil || !strings.Contains(err.Error(), "AllowHTTP") {
		t.Errorf("got %v", err)
	}
	g.wantMints(t, 0)
	post(t, g.serve(ok), "http://[::1]:3000", nil)
	post(t, newRig(t, machineclient.Config{AllowHTTP: true}).serve(ok), "http://api.test", nil)
}

type closeRecorder struct {
	io.Reader
	closed bool
}

func (c *closeRecorder) Close() error {
	c.closed = true
	return nil
}

func TestTheTransportTakesABareRequestAndClosesABodyThatItCannotSend(t *testing.T) {
	g := newRig(t, machineclient.Config{})
	for scheme, sent := range map[string]bool{"https": true, "http": false} {
		body := &closeRecorder{}
		resp, err := g.Transport(answer(200, "", nil)).RoundTrip(&http.Request{URL: &url.URL{Scheme: scheme, Host: "api.test"}, Body: body})
		if err == nil {
			resp.Body.Close()
		}
		if (err == nil) != sent || body.closed == sent {
			t.Errorf("%s: closed is %v, error %v", scheme, body.closed, err)
		}
	}
}
