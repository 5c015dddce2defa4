// Package page draws the status page: an overview, and a view of each job.
package page

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/engine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

const storeTimeout = 5 * time.Second

//go:embed *.html
var sources embed.FS

var templates = sync.OnceValue(func() *template.Template { return template.Must(template.ParseFS(sources, "*.html")) })

type handler struct {
	engine *engine.Engine
	jobs   []*engine.Job
	log    *slog.Logger
}

// New returns the page of those jobs.
func New(e *engine.Engine, jobs []*engine.Job, log *slog.Logger) http.Handler {
	return &handler{e, jobs, log}
}

// content is what the templates show.
type content struct {
	Headline string
	Now      string
	Down     bool
	Rows     []row
	Job      *jobView // nil in the overview
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "This page is read-only.", http.StatusMethodNotAllowed)
		return
	}
	// A query, since a path would need a route of its own and a proxy's prefix.
	name := r.URL.Query().Get("job")
	chosen := slices.IndexFunc(h.jobs, func(j *engine.Job) bool { return j.Name == name })
	if name != "" && chosen < 0 {
		http.Error(w, "There is no such job.", http.StatusNotFound)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), storeTimeout)
	defer cancel()
	var c content
	var err error
	if name == "" {
		c, err = h.overview(ctx)
	} else {
		c, err = h.oneJob(ctx, h.jobs[chosen])
	}
	if err != nil {
		h.write(w, http.StatusServiceUnavailable, content{Headline: "The store does not answer", Down: true})
		return
	}
	h.write(w, http.StatusOK, c)
}

func (h *handler) overview(ctx context.Context) (content, error) {
	statuses, err := h.engine.Statuses(ctx, h.jobs, stripRuns)
	rows := make([]row, len(statuses))
	for i, status := range statuses {
		rows[i] = newRow(status, time.Now())
	}
	slices.SortStableFunc(rows, byUrgency)
	return content{Headline: headline(rows), Rows: rows}, err
}

func (h *handler) oneJob(ctx context.Context, j *engine.Job) (content, error) {
	statuses, err := h.engine.Statuses(ctx, []*engine.Job{j}, store.DefaultLimits.History)
	if err != nil {
		return content{}, err
	}
	summary := newRow(statuses[0], time.Now())
	return content{Headline: j.Name + ": " + summary.State.Word, Rows: []row{summary}, Job: newJobView(statuses[0], summary.Reason)}, nil
}

func (h *handler) write(w http.ResponseWriter, status int, c content) {
	c.Now = clock(time.Now(), time.UTC)
	var body bytes.Buffer
	if err := templates().ExecuteTemplate(&body, "page.html", c); err != nil {
		h.log.Error("cannot draw the status page", "cause", err.Error())
		http.Error(w, "The page cannot be drawn.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // fails only if the reader has gone
}
