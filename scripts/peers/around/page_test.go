package around

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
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

// monthOfJobs returns the status page after a simulated month, with a job in each state.
func monthOfJobs(t *testing.T) *httptest.ResponseRecorder {
	page := httptest.NewRecorder()
	synctest.Test(t, func(t *testing.T) {
		end := time.Date(2027, 1, 19, 8, 12, 0, 0, time.UTC)
		time.Sleep(time.Until(end.AddDate(0, 0, -28)))
		work := func(unit time.Duration, fails func(machinecron.Run) bool, why string) func(context.Context, machinecron.Run) (any, error) {
			return func(ctx context.Context, run machinecron.Run) (any, error) {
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
		server := must(machinecron.NewServer(t.Context(), machinecron.Config{Jobs: []machinecron.Job{
			{Name: "cleanup", Schedule: "0 */6 * * *", Run: work(time.Second, nil, "")},
			{Name: "invoices", Schedule: "CRON_TZ=Europe/Berlin 30 2 * * *", Attempts: 3, Run: work(9*time.Second, lastNight, "the payment API answered 502")},
			{Name: "sync", Schedule: "@hourly", Run: work(300*time.Millisecond, nil, "")},
			{Name: "export", Run: work(time.Minute, nil, "")},
		}}))
		r := gin.New()
		server.Mount(r)
		post := func(path string) {
			req := httptest.NewRequestWithContext(machinetest.WithMachine(t.Context(), "mch_2scheduler0000000000000000", nil), http.MethodPost, path, nil)
			req.Header.Set("Prefer", "respond-async, wait=0")
			r.ServeHTTP(httptest.NewRecorder(), req)
		}
		for time.Sleep(18 * time.Minute); time.Until(end) > 30*time.Minute; time.Sleep(30 * time.Minute) {
			post("/cleanup/due")
			if post("/invoices/due"); time.Until(end) > 3*time.Hour {
				post("/sync/due")
			}
		}
		time.Sleep(time.Until(end) - time.Minute)
		post("/export")
		time.Sleep(time.Minute)
		server.StatusPage().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
		if err := server.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
	})
	return page
}

// With SCREENSHOTS set to a folder, this also saves what the browser shows.
func TestTheStatusPageInChromium(t *testing.T) {
	chromium, page := rig.Need(t, "chromium"), monthOfJobs(t)
	var loads atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		loads.Add(1)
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
	}{{"desktop", "light", 1200}, {"tablet", "dark", 1130}, {"phone", "dark", 360}} {
		type layout struct {
			Text                     string
			Overflow, Foreign, Sizes int
			Dark, Marked             bool
		}
		must(chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: view.scheme}},
		}))
		if err := chromedp.Do(ctx, chromedp.EmulateViewport(view.width, 900), chromedp.Navigate(server.URL)); err != nil {
			t.Fatal(err)
		}
		got := must(chromedp.Run(ctx, chromedp.Evaluate[layout](`({
			Text: document.body.innerText,
			Overflow: document.documentElement.scrollWidth - innerWidth,
			Foreign: document.scripts.length + performance.getEntriesByType("resource").length,
			Sizes: new Set([...document.querySelectorAll(".strip i")].map(bar => bar.offsetHeight)).size,
			Dark: getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 64,
			Marked: document.querySelector(".strip .failing").innerText.includes("✕"),
		})`)))
		rig.WantText(t, got.Text, "1 failing, 1 late, 1 running, 1 ok", "answered 502", "overtaken", "out of attempts")
		if got.Text = ""; got.Overflow > 0 || got.Foreign > 0 || got.Sizes < 4 || got.Dark != (view.scheme == "dark") || !got.Marked {
			t.Errorf("%s: got %+v", view.name, got)
		}
		if dir := os.Getenv("SCREENSHOTS"); dir != "" {
			if err := os.WriteFile(filepath.Join(dir, view.name+".png"), must(chromedp.Run(ctx, chromedp.CaptureScreenshot())), 0o600); err != nil {
				t.Error(err)
			}
		}
	}
	before := loads.Load()
	rig.Eventually(t, "the page refreshes itself", func() bool { return loads.Load() > before })
}
