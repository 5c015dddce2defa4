package machinecron_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheLocationOfARunHasThePrefixThatWasStripped(t *testing.T) {
	for _, tc := range []struct{ header, want string }{
		{header: "X-Forwarded-For: 192.0.2.1", want: ""},
		{header: "X-Forwarded-Prefix: /api/", want: "/api"},
		{header: "X-Forwarded-Prefix: /a, /b", want: "/a/b"},
		{header: "X-Forwarded-Prefix: /", want: ""},
		{header: "X-Forwarded-Prefix: //evil.test", want: ""},
		{header: `X-Forwarded-Prefix: /\evil.test`, want: ""},
		{header: "X-Forwarded-Prefix: https://evil.test", want: ""},
		{header: "X-Original-Uri: /api/cron/job/due?a=b", want: "/api"},
		{header: "X-Envoy-Original-Path: /api/cron/job/due", want: "/api"},
		{header: "X-Original-Uri: /elsewhere", want: ""},
	} {
		inWorld(t, func(w *world) {
			r := w.Start(job{Schedule: "@daily", Run: takes(time.Minute, nil)})
			sleep(day)
			got := r.Want(202, "POST /cron/job/due", async, tc.header)
			if location := got.Header().Get("Location"); location != tc.want+"/cron/job/runs/"+got.RunID {
				t.Errorf("%s: got %s", tc.header, location)
			}
		})
	}
	inWorld(t, func(w *world) {
		stripping := http.StripPrefix("/api", w.Start(job{Run: takes(time.Minute, nil)}))
		run := ask(stripping, "GET "+ask(stripping, "POST /api/cron/job", async).Header().Get("Location"))
		rig.WantText(t, run.Body.String(), "running")
	})
}
