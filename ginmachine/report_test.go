package ginmachine_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheHookAndTheLogCoverEveryKindAndShowNoToken(t *testing.T) {
	clerk := newFlakyClerk()
	cfg := clerk.config()
	var outcomes rig.Log
	var machines atomic.Int32
	cfg.OnOutcome = func(_ context.Context, o ginmachine.Outcome) {
		fmt.Fprintf(&outcomes, "%s: %+v %+v\n", describe(o.Caller), o.Caller, o.Refusal)
		if o.Machine != nil {
			machines.Add(1)
		}
	}
	guard := newAuth(t, cfg).Accept(apiKeys{Scopes: words("a")}, oauth{Scopes: words("a")})
	tokens := []string{clerk.APIKey(apiKey{Subject: cronID}), clerk.OpaqueOAuthToken(grant{}), clerk.OAuthToken(grant{Scopes: words("a")}), "ak_HUSH", "oat_HUSH"}
	for _, token := range tokens {
		send(guards(guard), token)
	}
	rig.WantText(t, outcomes.String(), "api_key mch_cron", "oauth_token user_", "[a]")
	rig.WantText(t, clerk.log.String(), `the api_key of \"mch_cron\" lacks`, "the oauth_token of", "the API key is made up", "the OAuth token is made up")
	rig.WantNoText(t, outcomes.String()+clerk.log.String(), tokens...)
	if machines.Load() > 0 {
		t.Error("an outcome had a machine")
	}
}

func TestStrangersCannotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		for range 1000 {
			wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)
		}
		wantCode(t, auth, clerk.ExpiredToken(cronID), ginmachine.ErrExpired)
		time.Sleep(time.Second)
		wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)

		if n := strings.Count(clerk.log.String(), "malformed_token"); n != 21 {
			t.Errorf("got %d lines, want 21", n)
		}
		rig.WantText(t, clerk.log.String(), "code=expired", "omitted=980")
	})
}

func TestTheHookSeesEachOutcomeOnce(t *testing.T) {
	issuer := sharedIssuer()
	var seen []string
	cfg := issuer.Config()
	cfg.OnOutcome = func(_ context.Context, o ginmachine.Outcome) {
		var id, code string
		if o.Machine != nil {
			id = o.Machine.ID()
		}
		if o.Refusal != nil {
			code = string(o.Refusal.Code())
		}
		seen = append(seen, id+"/"+code)
	}
	auth := newAuth(t, cfg)
	token := issuer.Token(cronID)

	send(guards(auth.Require()), token)
	send(guards(auth.RequireMachines("mch_a")), token)
	send(guards(auth.Optional()))
	wantCode(t, auth, "junk", ginmachine.ErrMalformedToken)
	if _, err := auth.AuthenticateRequest(httptest.NewRequest(http.MethodGet, "/", nil)); !errors.Is(err, ginmachine.ErrMissingToken) {
		t.Errorf("got %v", err)
	}

	want := []string{"mch_cron/", "mch_cron/forbidden", "/", "/malformed_token", "/missing_token"}
	if !slices.Equal(seen, want) {
		t.Errorf("got %q, want %q", seen, want)
	}
}
