package peers

import (
	"math/rand/v2"
	"net/http"
	"net/url"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// takeTurns has the contenders serve the requests in short turns, and reports
// each one's time per request. A shared host's speed swings by a third from one
// second to the next, and only so does that hit them all alike.
//
// A turn ends after that long, or after that many requests.
func takeTurns(b *testing.B, i *instance, contenders []contender, requests []*http.Request, turns int, length time.Duration, most int) {
	type entry struct {
		serve  func(*http.Request)
		served int
		took   time.Duration
	}
	entries := make([]entry, len(contenders))
	for n, c := range contenders {
		r, w := i.router(b, c), &statusWriter{}
		entries[n].serve = func(req *http.Request) { w.pass(b, r, req) }
		r.ServeHTTP(w, requestWith(i.Token(i.machine))) // loads the keys
	}
	runtime.GC()
	for turn := range turns * len(entries) {
		e, start := &entries[(turn+turn/len(entries))%len(entries)], time.Now() // each round starts with another
		for n := 0; n < most && (n%100 != 0 || time.Since(start) < length); n++ {
			e.serve(requests[e.served%len(requests)])
			e.served++
		}
		e.took += time.Since(start)
	}
	for n, e := range entries {
		b.ReportMetric(float64(e.took)/float64(e.served), contenders[n].name+"-ns")
	}
}

func besideAll(own contender) []contender { return slices.Concat([]contender{own}, peers, floors) }

// BenchmarkTurns compares the guards. Run it with -benchtime 1x.
func BenchmarkTurns(b *testing.B) {
	const turn, unlimited = 50 * time.Millisecond, 1 << 30
	i := newInstance(b)
	b.Run("Repeated", func(b *testing.B) {
		takeTurns(b, i, besideAll(ours), []*http.Request{requestWith(i.Token(i.machine))}, 24, turn, unlimited)
	})
	// Short tokens are the cheapest for the peers.
	b.Run("Fifty", func(b *testing.B) {
		requests := make([]*http.Request, 50)
		for n := range requests {
			token := i.TokenWithClaims("mch_"+strconv.Itoa(n), map[string]any{"jti": nil, "iat": nil, "nbf": nil})
			if requests[n] = requestWith(token); len(token) < 540 || len(token) > 580 {
				b.Fatalf("the token has %d bytes", len(token))
			}
		}
		takeTurns(b, i, besideAll(ours), requests, 24, turn, unlimited)
	})
	// What users meet: one token in use, and a new one in every 1,000 requests.
	b.Run("Traffic", func(b *testing.B) {
		var requests []*http.Request
		for _, token := range i.mint(40) {
			requests = append(requests, slices.Repeat([]*http.Request{requestWith(token)}, 1000)...)
		}
		takeTurns(b, i, besideAll(ours), requests, 40, time.Hour, 1000)
	})
	// 2,000 users each send a token five times, in a seeded order.
	b.Run("Users", func(b *testing.B) {
		var requests []*http.Request
		for range 2000 {
			token := i.SessionToken(machinetest.Session{Origin: appOrigin})
			requests = append(requests, slices.Repeat([]*http.Request{requestWith(token)}, 5)...)
		}
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(requests), reflect.Swapper(requests))
		takeTurns(b, i, besideAll(contender{ours.name, ourUsersGuard}), requests, 40, time.Hour, len(requests)/40)
	})
	// One member of an organization, on a route that needs the last of its permissions.
	b.Run("Permission", func(b *testing.B) {
		permissions := []string{"org:stock:read", "org:stock:write", "org:orders:write", neededPermission}
		token := i.SessionToken(machinetest.Session{Origin: appOrigin, Permissions: permissions})
		takeTurns(b, i, permissionGuards, []*http.Request{requestWith(token)}, 24, turn, unlimited)
	})
	// Each guard sees each token once. There are more than the cache holds, so evictions count too.
	b.Run("New", func(b *testing.B) {
		var requests []*http.Request
		for _, token := range i.mint(20_000) {
			req := &http.Request{Method: http.MethodGet, URL: &url.URL{Path: "/"}, Body: http.NoBody, Header: http.Header{"Authorization": {"Bearer " + token}}}
			requests = append(requests, req)
		}
		takeTurns(b, i, besideAll(ours), requests, 40, time.Hour, len(requests)/40)
	})
}
