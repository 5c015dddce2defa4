package page_test

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestThePageShowsWhatNeedsAttentionFirstAndKeepsTextAsText(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(
			job{Name: "new"}, job{Name: "fine", Run: takes(time.Second, nil)}, job{Name: "held", Schedule: "@hourly", CatchUp: day}, job{Name: "overdue", Schedule: "@hourly"},
			job{Schedule: "CRON_TZ=Europe/Berlin 0 4 * * *", Run: takes(0, errors.New("<script>x</script>"+strings.Repeat("é", 5000)))},
		)
		r.Want(200, "POST /cron/held/pause", asOperator)
		sleep(3 * time.Hour)
		r.Want(200, "POST /cron/fine", "Machine: mch_<img>")
		r.Due(500)
		got := ask(r.StatusPage(), "GET /")
		page := got.Body.String()
		rig.WantText(t, page, "1 failing, 1 late, 1 paused, 1 ok, 1 never run; 2 ticks lost", "2000-01-01 04:00:00 CET", "retry in 10 s", "&lt;script&gt;x", "é…",
			"a tick has been waiting for 2 h", "by mch_op since 2000-01-01 00:00:00 UTC (3 h ago)", "owes 3 ticks, from 2000-01-01 01:00:00 UTC", `http-equiv="refresh"`)
		if !regexp.MustCompile(`(?s)"\?job=job".*"\?job=overdue".*"\?job=held".*"\?job=fine".*"\?job=new"`).MatchString(page) || got.Header().Get("Content-Security-Policy") == "" {
			t.Errorf("got %v %s", got.Header(), page)
		}

		ops := http.NewServeMux()
		ops.Handle("GET /{$}", r.StatusPage())
		for _, name := range []string{"job", "fine", "overdue"} {
			page += ask(ops, "GET /?job="+name).Body.String()
		}
		rig.WantText(t, page, "mch_&lt;img&gt;", "2 overtaken: 2000-01-01 01:00:00 UTC to 2000-01-01 02:00:00 UTC", `<a href="?">`)
		rig.WantNoText(t, page, "<script", "<img", "://", strings.Repeat("é", 300), "ZgotmplZ", `href="/`)
		for route, want := range map[string]int{"POST /": 405, "GET /?job=<none>": 404} {
			if got := ask(r.StatusPage(), route); got.Code != want || strings.Contains(got.Body.String(), "none") {
				t.Errorf("%s: got %d", route, got.Code)
			}
		}

		r.Down.Store(true)
		if got := ask(r.StatusPage(), "GET /"); got.Code != 503 || !strings.Contains(got.Body.String(), "The store is down") || strings.Contains(got.Body.String(), "HUSH") {
			t.Errorf("got %d %s", got.Code, got.Body)
		}
	})
}

func TestTheOverviewOf200HealthyJobsIsUnder200KB(t *testing.T) {
	inWorld(t, func(w *world) {
		jobs := make([]job, 200)
		for i := range jobs {
			jobs[i] = job{Name: fmt.Sprintf("%064d", i), Schedule: "CRON_TZ=Europe/Berlin 30 2 * * MON-FRI"}
		}
		r := w.Start(jobs...)
		for i := range 21 * len(jobs) {
			r.Want(200, "POST /cron/"+jobs[i%len(jobs)].Name)
		}
		page := ask(r.StatusPage(), "GET /").Body.String()
		t.Log(len(page), "bytes")
		if len(page) >= 200_000 || !strings.Contains(page, "200 ok") {
			t.Errorf("got %.3000s", page)
		}
	})
}
