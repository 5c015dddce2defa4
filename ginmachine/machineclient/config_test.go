package machineclient_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

func TestNewReportsEveryMistake(t *testing.T) {
	cfg := machineclient.Config{MachineSecretKey: "sk_test_HUSH", APIURL: "http://a.test", Lifetime: 60, Claims: []int{1}}
	_, err := machineclient.New(cfg)
	for _, want := range []string{"belongs in CLERK_SECRET_KEY", "GINMACHINE_ALLOW_HTTP", "whole seconds", "JSON object"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is missing from %v", want, err)
		}
	}
	g := newRig(t, machineclient.Config{})
	token := g.token(t)
	if text := fmt.Sprintf("%v %+v %#[2]v %+v %[3]s", err, cfg, g.Source); strings.Contains(text, "HUSH") || strings.Contains(text, token) {
		t.Errorf("a secret shows in %s", text)
	}
}

func TestTheAudienceIsMintedAsAud(t *testing.T) {
	t.Setenv("GINMACHINE_CALL_AUDIENCE", ` "mch_api" `)
	fromEnv, _ := machineclient.ConfigFromEnv()
	for _, claims := range []any{nil, map[string]int{"n": 1}} {
		g := newRig(t, machineclient.Config{Audience: fromEnv.Audience, Claims: claims})
		cfg := g.issuer.Config()
		cfg.Audience = "mch_api"
		auth, err := ginmachine.New(t.Context(), cfg)
		if err != nil {
			t.Fatal(err)
		}
		var got struct{ N int }
		if m, err := auth.Verify(t.Context(), g.token(t)); err != nil || m.Claims(&got) != nil || (got.N == 1) != (claims != nil) {
			t.Errorf("got %+v, %v", got, err)
		}
		auth.Close()
	}
	for want, cfg := range map[string]machineclient.Config{
		"one value": {Audience: "mch_a, mch_b"},
		"keep one":  {Audience: "mch_a", Claims: map[string]string{"aud": "mch_b"}},
	} {
		if _, err := machineclient.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
