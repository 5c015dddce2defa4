package ginmachine_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func TestJunkFromOneAddressCostsAnotherNothing(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		stranger func(int) sender
		genuine  sender
		answer   fault // Clerk's, to junk
	}{
		"a plain stranger":        {stranger: func(i int) sender { return sender{peer: fmt.Sprint("203.0.113.9:", i)} }, genuine: oneAddress(0)},
		"one who forges a header": {stranger: func(i int) sender { return sender{peer: "203.0.113.9:1", forwarded: fmt.Sprint("192.0.2.", i%250)} }, genuine: oneAddress(0)},
		"one with an IPv6 subnet": {stranger: func(i int) sender { return sender{peer: fmt.Sprintf("[2001:db8::%x]:1", i)} }, genuine: sender{peer: "[2001:db8:1::1]:1"}},
		"both behind a proxy":     {stranger: func(int) sender { return sender{peer: "10.0.0.1:1", forwarded: "203.0.113.9"} }, genuine: sender{peer: "10.0.0.1:1", forwarded: "192.0.2.1"}},
		"junk that trips Clerk":   {stranger: func(int) sender { return sender{peer: "203.0.113.9:1"} }, genuine: oneAddress(0), answer: answer(500, "")},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d := newDoor(t)
				if tc.answer != nil {
					d.fail(func(r *http.Request) (*http.Response, error) {
						copied, _ := r.GetBody()
						if body, _ := io.ReadAll(copied); strings.Contains(string(body), "junk") {
							return tc.answer(r)
						}
						return d.Client().Transport.RoundTrip(r)
					})
				}
				var flood sync.WaitGroup
				for second := range 60 {
					for i := range map[bool]int{true: 2500, false: 4}[second == 0] {
						flood.Go(func() { d.knock(tc.stranger(second*4+i), d.madeUp()) })
					}
					synctest.Wait()
					if second%10 == 0 { // a dead token of its own does not spoil a caller's share
						d.knock(tc.genuine, "mt_dead")
					}
					d.wantAllPass(t, 5, func(int) sender { return tc.genuine })
					sleep(900 * time.Millisecond)
				}
				flood.Wait()
			})
		})
	}
}

func TestWithoutGinJunkIsCountedByThePeersAddress(t *testing.T) {
	for name, tc := range map[string]struct {
		stranger, other string // as in RemoteAddr
		shareALimit     bool
	}{
		"two hosts":                     {stranger: "192.0.2.1:1", other: "192.0.2.2:1"},
		"two hosts without a port":      {stranger: "192.0.2.1", other: "192.0.2.2"},
		"two hosts in IPv6 notation":    {stranger: "[::ffff:192.0.2.1]:1", other: "[::ffff:192.0.2.2]:1"},
		"two ports of one host":         {stranger: "192.0.2.1:1", other: "192.0.2.1:2", shareALimit: true},
		"two addresses in one IPv6 /64": {stranger: "[2001:db8::1]:1", other: "[2001:db8::2]:1", shareALimit: true},
	} {
		inBubble(t, name, func(t *testing.T) {
			clerk := newFlakyClerk()
			auth := newAuth(t, clerk.config())
			codeFor := func(address, token string) ginmachine.Code {
				req := get("/", token)
				req.RemoteAddr = address
				_, err := auth.AuthenticateRequest(req)
				return codeOf(err)
			}
			for i := range 50 {
				if codeFor(tc.stranger, fmt.Sprint("mt_", i)) == admitted {
					t.Fatal("junk passed")
				}
			}
			if got := codeFor(tc.other, clerk.OpaqueToken(cronID)); (got == ginmachine.ErrUnavailable) != tc.shareALimit {
				t.Errorf("got %q", got)
			}
		})
	}
}
