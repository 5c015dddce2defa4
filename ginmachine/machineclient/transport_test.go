package machineclient_test

import (
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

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
