package machinetest_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func call(t *testing.T, issuer *machinetest.Issuer, route, secret, body string) (int, map[string]any) {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	req, w := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+secret)
	issuer.ServeHTTP(w, req)
	var reply map[string]any
	if err := json.Unmarshal(w.Body.Bytes(), &reply); err != nil || w.Header().Get("Content-Type") != "application/json" {
		t.Fatalf("%s: got %v %s", route, w.Header(), w.Body)
	}
	if w.Code >= 400 && !regexp.MustCompile(`^{"errors":\[{"code":".+","long_message":".+","message":".+"}\]}`).Match(w.Body.Bytes()) {
		t.Errorf("%s: the error is not in Clerk's shape: %s", route, w.Body)
	}
	return w.Code, reply
}

func TestRoutesAnswerWithClerksStatuses(t *testing.T) {
	issuer := machinetest.New()
	instance := issuer.Config().SecretKey
	api, stranger := issuer.AddMachine(machinetest.Machine{}), issuer.AddMachine(machinetest.Machine{})
	caller := issuer.AddMachine(machinetest.Machine{Scopes: []string{api.ID}})
	_, minted := call(t, issuer, "POST /m2m_tokens", caller.SecretKey, "{}")
	token := `{"token":"` + minted["token"].(string) + `"}`
	revoke := "POST /m2m_tokens/" + minted["id"].(string) + "/revoke"

	for name, tc := range map[string]struct {
		route, secret, body string
		want                int
	}{
		"the instance reads keys":    {route: "GET /jwks", secret: instance, want: 200},
		"a machine cannot read keys": {route: "GET /jwks", secret: caller.SecretKey, want: 401},
		"a machine mints": {
			route:  "POST /m2m_tokens",
			secret: caller.SecretKey,
			body:   `{"token_format":"jwt","seconds_until_expiration":null,"claims":null}`,
			want:   201,
		},
		"the instance cannot mint":      {route: "POST /m2m_tokens", secret: instance, body: "{}", want: 401},
		"an unknown secret cannot mint": {route: "POST /m2m_tokens", secret: "ak_wrong", body: "{}", want: 401},
		"an unknown format is bad":      {route: "POST /m2m_tokens", secret: caller.SecretKey, body: `{"token_format":"x"}`, want: 400},
		"an unknown field is bad":       {route: "POST /m2m_tokens", secret: caller.SecretKey, body: `{"subject":"mch_a"}`, want: 400},
		"a reserved claim is bad": {
			route:  "POST /m2m_tokens",
			secret: caller.SecretKey,
			body:   `{"token_format":"jwt","claims":{"sub":"mch_a"}}`,
			want:   400,
		},
		"also in an opaque token": {route: "POST /m2m_tokens", secret: caller.SecretKey, body: `{"claims":{"exp":null}}`, want: 400},
		"aud and scopes are not reserved": {
			route:  "POST /m2m_tokens",
			secret: caller.SecretKey,
			body:   `{"token_format":"jwt","claims":{"aud":"a","scopes":"b"}}`,
			want:   201,
		},
		"a lifetime of zero is bad":        {route: "POST /m2m_tokens", secret: caller.SecretKey, body: `{"seconds_until_expiration":0}`, want: 400},
		"reuse beyond the lifetime is bad": {route: "POST /m2m_tokens", secret: caller.SecretKey, body: `{"min_remaining_ttl_seconds":3600}`, want: 400},
		"a machine in scope verifies":      {route: "POST /m2m_tokens/verify", secret: api.SecretKey, body: token, want: 200},
		"the instance verifies":            {route: "POST /m2m_tokens/verify", secret: instance, body: token, want: 200},
		"a machine out of scope cannot":    {route: "POST /m2m_tokens/verify", secret: stranger.SecretKey, body: token, want: 404},
		"no secret cannot verify":          {route: "POST /m2m_tokens/verify", body: token, want: 401},
		"a made-up token is not found":     {route: "POST /m2m_tokens/verify", secret: instance, body: `{"token":"mt_1"}`, want: 404},
		"verifying needs a token":          {route: "POST /m2m_tokens/verify", secret: instance, body: "{}", want: 400},
		"the minter revokes":               {route: revoke, secret: caller.SecretKey, body: "{}", want: 200},
		"the instance revokes":             {route: revoke, secret: instance, body: "{}", want: 200},
		"another machine cannot revoke":    {route: revoke, secret: api.SecretKey, body: "{}", want: 404},
		"revoking needs a token's ID":      {route: "POST /m2m_tokens/x/revoke", secret: instance, body: "{}", want: 400},
	} {
		for _, route := range []string{tc.route, strings.Replace(tc.route, " ", " /v1", 1)} {
			if status, reply := call(t, issuer, route, tc.secret, tc.body); status != tc.want {
				t.Errorf("%s: %s: got %d %v", name, route, status, reply)
			}
		}
	}

	for _, want := range []int{http.StatusServiceUnavailable, http.StatusOK} {
		issuer.SetDown(want != http.StatusOK)
		if status, _ := call(t, issuer, "GET /.well-known/jwks.json", "", ""); status != want {
			t.Errorf("got %d, want %d", status, want)
		}
	}
}

func TestATokensLifeInClerksShapes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := machinetest.New()
		caller := issuer.AddMachine(machinetest.Machine{})
		const params = `{"seconds_until_expiration":60,"min_remaining_ttl_seconds":30,"claims":{"a":1}}`
		_, minted := call(t, issuer, "POST /m2m_tokens", caller.SecretKey, params)

		const fields = "claims created_at expiration expired id last_used_at object revocation_reason revoked scopes subject token updated_at"
		if got := strings.Join(slices.Sorted(maps.Keys(minted)), " "); got != fields {
			t.Errorf("got fields %s", got)
		}
		shapes := strings.Join([]string{caller.SecretKey, minted["subject"].(string), minted["id"].(string), minted["token"].(string)}, " ")
		if !regexp.MustCompile(`^ak_\w{32} mch_\w{27} mt_[0-9a-f]{32} mt_\w{32}$`).MatchString(shapes) {
			t.Errorf("got shapes %s", shapes)
		}
		if minted["expiration"] != float64(time.Now().Add(time.Minute).UnixMilli()) {
			t.Errorf("got expiration %v", minted["expiration"])
		}
		for _, reused := range []bool{true, false} {
			time.Sleep(20 * time.Second)
			if _, again := call(t, issuer, "POST /m2m_tokens", caller.SecretKey, params); (again["token"] == minted["token"]) != reused {
				t.Errorf("reuse should be %v", reused)
			}
		}

		time.Sleep(20 * time.Second)
		call(t, issuer, "POST /m2m_tokens/"+minted["id"].(string)+"/revoke", caller.SecretKey, `{"revocation_reason":"leaked"}`)
		_, seen := call(t, issuer, "POST /m2m_tokens/verify", issuer.Config().SecretKey, `{"token":"`+minted["token"].(string)+`"}`)
		if seen["expired"] != true || seen["revoked"] != true || seen["revocation_reason"] != "leaked" || seen["token"] != nil || seen["last_used_at"] == nil {
			t.Errorf("got %v", seen)
		}
	})
}
