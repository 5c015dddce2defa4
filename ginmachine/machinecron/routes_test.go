package machinecron_test

import (
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestRoutes(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(
			job{Name: "ok", Schedule: "@daily", Run: func(ctx context.Context, _ machinecron.Run) (any, error) {
				machine, _ := ginmachine.FromContext(ctx)
				return "for " + machine.ID(), nil
			}},
			job{Name: "fails", Machines: []string{"mch_a"}, Run: takes(0, errDown)},
			job{Name: "panics", Machines: []string{"mch_a"}, Run: func(context.Context, machinecron.Run) (any, error) { panic("HUSH") }},
			job{Name: "nobody", Machines: []string{}},
		)
		const plain500, other, key = `^{"message":"Internal Server Error"}$`, "Machine: mch_b", "Idempotency-Key: "
		for _, tc := range []struct {
			claim, route string
			headers      []string
			status       int
			body         string
		}{
			{claim: "an unknown job is 404", route: "POST /cron/none", status: 404, body: "no such job"},
			{claim: "a long key is 400", route: "POST /cron/ok", headers: []string{key + strings.Repeat("k", 256)}, status: 400, body: "255 bytes"},
			{claim: "two keys are 400", route: "POST /cron/ok", headers: []string{key + "a", key + "b"}, status: 400, body: "one Idempotency-Key"},
			{claim: "a run's ID has one shape", route: "POST /cron/ok", headers: []string{`Cron-Run-Id: run_"}`}, status: 400, body: "Cron-Run-Id"},
			{claim: "the history starts empty", route: "GET /cron/ok/runs", status: 200, body: `^{"runs":\[\]}$`},
			{claim: "nothing is due yet", route: "POST /cron/ok/due", status: 204, body: "^$"},
			{claim: "nor ever without a schedule", route: "POST /cron/fails/due", status: 204, body: "^$"},
			{claim: "a machine runs the job", route: "POST /cron/ok", headers: []string{key + strings.Repeat("k", 255)}, status: 200, body: `^{"machineId":"mch_a","message":"Success","result":"for mch_a","runId":"run_\w+"}$`},
			{claim: "the history says who and when", route: "GET /cron/ok/runs", status: 200, body: `"job":"ok","attempt":1,"machineId":"mch_a","startedAt":"[^"]+Z","durationMs":0,"outcome":"succeeded"}\]}$`},
			{claim: "an unknown run is 404", route: "GET /cron/ok/runs/run_none", status: 404, body: "no_such_run"},
			{claim: "a failure leaks nothing", route: "POST /cron/fails", status: 500, body: plain500},
			{claim: "nor does its record", route: "GET /cron/fails/runs", status: 200, body: `"outcome":"failed"}\]}$`},
			{claim: "a panic leaks nothing", route: "POST /cron/panics", status: 500, body: plain500},
			{claim: "a panic frees the lock", route: "POST /cron/panics", status: 500, body: plain500},
			{claim: "an empty list admits nobody", route: "POST /cron/nobody", status: 403, body: `"code":"forbidden"`},
			{claim: "Machines guards due", route: "POST /cron/fails/due", headers: []string{other}, status: 403, body: "forbidden"},
			{claim: "Machines guards the history", route: "GET /cron/fails/runs", headers: []string{other}, status: 403, body: "forbidden"},
			{claim: "Machines guards a run", route: "GET /cron/fails/runs/x", headers: []string{other}, status: 403, body: "forbidden"},
			{claim: "the list has the caller's jobs", route: "GET /cron", headers: []string{other}, status: 200, body: `^{"jobs":\[{"name":"ok","schedule":"@daily","state":"ok","nextTick":"2000-01-02T00:00:00Z","lastSuccess":"2000-01-01T00:00:00Z"[^{]*\]}$`},
			{claim: "what a job lacks is null", route: "GET /cron", status: 200, body: `"name":"fails","schedule":"","state":"failing","nextTick":null,"lastSuccess":null`},
		} {
			if got := ask(r, tc.route, tc.headers...); got.Code != tc.status || !regexp.MustCompile(tc.body).Match(got.Body.Bytes()) || strings.Contains(got.Body.String(), "HUSH") {
				t.Errorf("%s: got %d %s", tc.claim, got.Code, got.Body)
			}
		}
		w.WantRuns("ok@none#1 fails@none#1 panics@none#1 panics@none#1")
		rig.WantText(t, w.Log.String(), "HUSH is down", "goroutine ")
	})
}

func TestWithoutAGuardEveryRouteIs401(t *testing.T) {
	inWorld(t, func(w *world) {
		issuer := machinetest.New()
		auth, err := ginmachine.New(w.T.Context(), issuer.Config())
		if err != nil {
			t.Fatal(err)
		}
		defer auth.Close()
		server, r := w.Start(job{}).Server, gin.New()
		server.Mount(r.Group("/bare"))
		server.Mount(r.Group("/optional", auth.Optional()))
		server.Mount(r.Group("/guarded", auth.Require()))
		token := "Authorization: " + issuer.Token("mch_a")
		for _, route := range []string{"GET /X", "POST /X/job", "POST /X/job/due", "GET /X/job/runs", "GET /X/job/runs/1", "POST /X/none"} {
			if a, b := ask(r, strings.Replace(route, "X", "bare", 1), token), ask(r, strings.Replace(route, "X", "optional", 1)); a.Code != 401 || b.Code != 401 {
				t.Errorf("%s: got %d and %d", route, a.Code, b.Code)
			}
		}
		ask(r, "POST /guarded/job", token)
		w.WantRuns("job@none#1")
	})
}

func TestAJobTurnsAMachineAwayAsAGuardDoes(t *testing.T) {
	inWorld(t, func(w *world) {
		issuer := machinetest.New()
		auth, err := ginmachine.New(t.Context(), ginmachine.Config{PublicKey: issuer.PublicKey()})
		if err != nil {
			t.Fatal(err)
		}
		defer auth.Close()
		guarded := gin.New()
		guarded.GET("/", auth.RequireMachines())
		want := ask(guarded, "GET /", "Authorization: "+issuer.Token("mch_a"))
		got := w.Start(job{Machines: []string{}}).Want(want.Code, "POST /cron/job")
		rig.WantText(t, got.Body.String(), strings.Split(strings.Trim(want.Body.String(), "{}\n"), ",")...)
		if challenge := got.Header().Get("WWW-Authenticate"); challenge != want.Header().Get("WWW-Authenticate") {
			t.Errorf("got the challenge %q", challenge)
		}
	})
}

func TestOnlyAMachineMayUseTheRoutesWhateverTheGuardAccepts(t *testing.T) {
	inWorld(t, func(w *world) {
		issuer := machinetest.New()
		auth, err := ginmachine.New(w.T.Context(), issuer.Config())
		if err != nil {
			t.Fatal(err)
		}
		defer auth.Close()
		r := gin.New()
		w.Start(job{Machines: []string{"mch_a"}}).Mount(r.Group("/cron", auth.Accept(ginmachine.Machines{}, ginmachine.APIKeys{}, ginmachine.OAuthTokens{})))
		grant := machinetest.Grant{Subject: "mch_a"}
		for _, token := range []string{issuer.APIKey(machinetest.APIKey{Subject: "mch_a"}), issuer.OAuthToken(grant), issuer.IDToken(machinetest.Grant{}), issuer.UserToken()} {
			for _, route := range []string{"GET /cron", "POST /cron/job", "POST /cron/job/due", "GET /cron/job/runs"} {
				if got := ask(r, route, "Authorization: "+token); got.Code != 401 {
					t.Errorf("%s: got %d", route, got.Code)
				}
			}
		}
		ask(r, "POST /cron/job", "Authorization: "+issuer.Token("mch_a"))
		w.WantRuns("job@none#1")
	})
}

func TestAServiceMayKeepItsOwnRouteAtTheSlash(t *testing.T) {
	inWorld(t, func(w *world) {
		router := mountedAt(w.Start(job{}), "/cron")
		router.GET("/cron/", func(c *gin.Context) { c.Status(http.StatusTeapot) })
		if got := ask(router, "GET /cron/"); got.Code != http.StatusTeapot {
			t.Errorf("got %d", got.Code)
		}
	})
}

func TestTheBaseMayHaveParametersOfAnyName(t *testing.T) {
	for _, base := range []string{"/teams/:id/cron", "/teams/:job/cron"} {
		inWorld(t, func(w *world) {
			api := to(mountedAt(w.Start(job{Run: takes(time.Minute, nil)}), base))
			client := cutting(time.Second, api, dropped).Client()
			reply, err := machinecron.Trigger(w.T.Context(), machinecron.TriggerConfig{Client: client, URL: "https://api.test/teams/7/cron", Job: "job"})
			rig.WantText(t, fmt.Sprint(string(reply), err), "Success")
		})
	}
}
