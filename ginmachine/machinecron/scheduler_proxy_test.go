package machinecron_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTicksRunWhereverTheSlashIs(t *testing.T) {
	for name, api := range map[string]func(*replica) network{
		"in the proxy": func(r *replica) network { return withSlash(to(r)) },
		"in the group": func(r *replica) network { return to(mountedAt(r, "/cron/")) },
		"in a group that does not redirect": func(r *replica) network {
			router := mountedAt(r, "/cron/")
			router.RedirectTrailingSlash = false
			return to(router)
		},
		"in the group of a released API": func(r *replica) network {
			router := mountedAt(r, "/cron/")
			return func(req *http.Request) (*http.Response, error) {
				if strings.Contains(req.URL.Path, "/-/") {
					return answering(404, "")(req)
				}
				return to(router)(req)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				log, _ := w.Schedule(api(w.Start(job{Schedule: "@hourly"})), following)
				sleep(time.Hour)
				w.WantRuns("job@1.01:00#1")
				rig.WantNoText(t, log.String(), "WARN")
			})
		})
	}
}

func TestTheSchedulerFollowsNoRedirectToASignInPage(t *testing.T) {
	inWorld(t, func(w *world) {
		log, _ := w.Schedule(func(r *http.Request) (*http.Response, error) {
			if !strings.HasPrefix(r.URL.String(), apiURL) {
				t.Errorf("it asked for %s", r.URL)
			}
			return answering(302, "", "Location", "/login/")(r)
		}, following)
		sleep(time.Minute)
		rig.WantText(t, log.String(), "redirects are not followed")
	})
}

func TestOneLongRetryAfterCostsHalfAMinute(t *testing.T) {
	for _, cfg := range []machinecron.SchedulerConfig{following, own("* * * * *")} {
		inWorld(t, func(w *world) {
			w.Schedule(firstPost(answering(429, "", "Retry-After", "3600"), to(w.Start(job{Schedule: "* * * * *"}))), cfg)
			sleep(89 * time.Second)
			w.WantRuns("")
			sleep(31 * time.Second)
			w.WantRuns("job@1.00:01#1 job@1.00:02#1")
		})
	}
}

func TestASchedulerThatIsRefusedIsNotReady(t *testing.T) {
	for name, tc := range map[string]struct {
		cfg     machinecron.SchedulerConfig
		refused string // the method
	}{
		"its lists":                 {cfg: following, refused: http.MethodGet},
		"only its ticks":            {cfg: following, refused: http.MethodPost},
		"its own ticks":             {cfg: own("* * * * *"), refused: http.MethodPost},
		"before a tick a year away": {cfg: own("@yearly"), refused: http.MethodGet},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				api := to(w.Start(job{Schedule: "* * * * *", Run: takes(0, errDown)}))
				var mended atomic.Bool
				tc.cfg.Health = &machinecron.SchedulerHealth{}
				w.Schedule(func(r *http.Request) (*http.Response, error) {
					if r.Method == tc.refused && !mended.Load() {
						return answering(403, "")(r)
					}
					return api(r)
				}, tc.cfg)
				wantReady := func(after time.Duration, want bool) {
					t.Helper()
					sleep(after)
					if err := tc.cfg.Health.Ready(); (err == nil) != want {
						t.Errorf("got %v", err)
					}
				}
				wantReady(10*time.Second, true)
				for range 20 {
					wantReady(97*time.Second, false)
				}
				mended.Store(true)
				wantReady(2*time.Minute, true) // though the job fails
			})
		})
	}
}
