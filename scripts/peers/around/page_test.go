package around

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// monthOfJobs returns the status page after a simulated month, with a job in each state, by its query.
func monthOfJobs(t *testing.T) map[string]*httptest.ResponseRecorder {
	pages := map[string]*httptest.ResponseRecorder{"": httptest.NewRecorder(), "job=invoices": httptest.NewRecorder()}
	synctest.Test(t, func(t *testing.T) {
		end := time.Date(2027, 1, 19, 8, 12, 0, 0, time.UTC)
		time.Sleep(time.Until(end.AddDate(0, 0, -28)))
		work := func(unit time.Duration, fails func(machinecron.Run) bool, why string) func(context.Context, machinecron.Run) (any, error) {
			return func(ctx context.Context, run machinecron.Run) (any, error) {
				machinecron.Progress(ctx, "part 3 of 20")
				select {
				case <-time.After(unit * time.Duration(4+(run.Tick.Day()*7+run.Tick.Hour()*3)%5)):
				case <-ctx.Done():
				}
				if fails != nil && fails(run) {
					return nil, errors.New(why)
				}
				return nil, nil
			}
		}
		lastNight := func(run machinecron.Run) bool {
			return end.Sub(run.Tick) < 24*time.Hour || (run.Tick.Day() == 7 && run.Attempt == 1)
		}
		server := must(machinecron.NewServer(t.Context(), machinecron.Config{Operators: []string{"mch_2oncall"}, Jobs: []machinecron.Job{
			{Name: "cleanup", Schedule: "0 */6 * * *", Run: work(time.Second, nil, "")},
			{Name: "invoices", Schedule: "CRON_TZ=Europe/Berlin 30 2 * * *", Attempts: 3, Run: work(9*time.Second, lastNight, "the payment API answered 502")},
			{Name: "sync", Schedule: "@hourly", Run: work(300*time.Millisecond, nil, "")},
			{Name: "reminders", Schedule: "@hourly", CatchUp: 24 * time.Hour, Run: work(time.Second, nil, "")},
			{Name: "yearly-report", Schedule: "0 6 1 7 *", Run: work(time.Second, nil, "")},
			{Name: "export", Run: work(time.Minute, nil, "")},
		}}))
		r := gin.New()
		server.Mount(r)
		postAs := func(machine, path string) {
			req := httptest.NewRequestWithContext(machinetest.WithMachine(t.Context(), machine, nil), http.MethodPost, path, nil)
			req.Header.Set("Prefer", "respond-async, wait=0")
			r.ServeHTTP(httptest.NewRecorder(), req)
		}
		post := func(path string) { postAs("mch_2scheduler0000000000000000", path) }
		for time.Sleep(18 * time.Minute); time.Until(end) > 30*time.Minute; time.Sleep(30 * time.Minute) {
			post("/cleanup/due")
			if post("/invoices/due"); time.Until(end) > 3*time.Hour {
				post("/sync/due")
				post("/reminders/due")
			} else {
				postAs("mch_2oncall", "/reminders/pause")
			}
		}
		time.Sleep(time.Until(end) - time.Minute)
		post("/export")
		time.Sleep(time.Minute)
		for query, page := range pages {
			server.StatusPage().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/?"+query, nil))
		}
		if err := server.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
	return pages
}

// With SCREENSHOTS set to a folder, this also saves what the browser shows.
func TestTheStatusPageInChromium(t *testing.T) {
	chromium, pages := rig.Need(t, "chromium"), monthOfJobs(t)
	var loads atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		loads.Add(1)
		page := pages[r.URL.RawQuery]
		if page == nil || r.URL.Path != "/behind/a/proxy/" {
			http.NotFound(w, r)
			return
		}
		maps.Copy(w.Header(), page.Header())
		_, _ = w.Write(page.Body.Bytes())
	}))
	defer server.Close()
	ctx, stop := chromedp.NewExecAllocator(t.Context(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	defer stop()
	ctx, stop = chromedp.NewContext(ctx)
	defer stop()

	for _, view := range []struct {
		name, scheme string
		width        int64
	}{
		{name: "desktop", scheme: "light", width: 1100},
		{name: "tablet", scheme: "dark", width: 900},
		{name: "phone", scheme: "dark", width: 360},
	} {
		type layout struct {
			Text, Link               string
			Overflow, Foreign, Sizes int
			Dark, Marked, Table      bool
		}
		must(chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: view.scheme}},
		}))
		if err := chromedp.Do(ctx, chromedp.EmulateViewport(view.width, 640), chromedp.Navigate(server.URL+"/behind/a/proxy/")); err != nil {
			t.Fatal(err)
		}
		got := must(chromedp.Run(ctx, chromedp.Evaluate[layout](`({
			Text: document.body.innerText,
			Overflow: document.documentElement.scrollWidth - innerWidth,
			Foreign: document.scripts.length + performance.getEntriesByType("resource").length,
			Sizes: new Set([...document.querySelectorAll(".strip i")].map(bar => bar.offsetHeight)).size,
			Dark: getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 64,
			Marked: document.querySelector(".strip .failing").innerText.includes("✕"),
			Table: document.querySelector("thead").offsetHeight > 0,
			Link: document.querySelector(".jobs a").href,
		})`)))
		rig.WantText(t, got.Text, "1 failing, 1 late, 1 paused, 1 running, 1 ok, 1 never run; 3 ticks lost", "answered 502", "by mch_2oncall", "part 3 of 20", "owes 3 ticks")
		if got.Text = ""; got.Overflow > 0 || got.Foreign > 0 || got.Sizes < 4 || got.Dark != (view.scheme == "dark") || !got.Marked || got.Table != (view.name != "phone") {
			t.Errorf("%s: got %+v", view.name, got)
		}
		screenshot(ctx, t, view.name)

		if err := chromedp.Do(ctx, chromedp.Navigate(got.Link)); err != nil {
			t.Fatal(err)
		}
		got = must(chromedp.Run(ctx, chromedp.Evaluate[layout](`({Text: document.body.innerText, Overflow: document.documentElement.scrollWidth - innerWidth})`)))
		rig.WantText(t, got.Text, "invoices: failing", "out of attempts", "These 3 runs", "run_")
		if aboveRuns, _, _ := strings.Cut(got.Text, "These 3 runs"); !strings.Contains(aboveRuns, "answered 502") {
			t.Errorf("%s: the reason is not above the runs:\n%s", view.name, got.Text)
		}
		if got.Overflow > 0 {
			t.Errorf("%s: the job's view is %d px too wide", view.name, got.Overflow)
		}
		screenshot(ctx, t, view.name+"-job")
	}
	before := loads.Load()
	rig.Eventually(t, "the page refreshes itself", func() bool { return loads.Load() > before })
}

func screenshot(ctx context.Context, t *testing.T, name string) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		if err := os.WriteFile(filepath.Join(dir, name+".png"), must(chromedp.Run(ctx, chromedp.CaptureScreenshot())), 0o600); err != nil {
			t.Error(err)
		}
	}
}
