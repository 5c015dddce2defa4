package ginmachine_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAMistakeStopsStartUpAndNamesItsVariable(t *testing.T) {
	clerk := newFlakyClerk()
	pem := clerk.PublicKey()
	const secret = "sk_test_HUSH"
	jwksURL := env{"CLERK_JWKS_URL": machinetest.URL + "/keys?key=HUSH"}
	host := func(s string) string { return "pk_live_" + base64.StdEncoding.EncodeToString([]byte(s)) }

	for name, tc := range map[string]struct {
		env   env
		fault fault
		want  []string
	}{
		"nothing set":                  {env: env{"CLERK_SECRET_KEY": " "}, want: []string{"CLERK_PEM_PUBLIC_KEY", "CLERK_JWKS_URL", "CLERK_SECRET_KEY", "CLERK_PUBLISHABLE_KEY"}},
		"a cut-off key":                {env: env{"CLERK_JWT_KEY": pem[:200]}, want: []string{"CLERK_JWT_KEY", "cut off"}},
		"a cut-off key in a file":      {env: env{"CLERK_JWT_KEY_FILE": writeFile(t, pem[:200])}, want: []string{"CLERK_JWT_KEY_FILE", "cut off"}},
		"a secret as the PEM key":      {env: env{"CLERK_PEM_PUBLIC_KEY": secret}, want: []string{"CLERK_PEM_PUBLIC_KEY", "belongs in CLERK_SECRET_KEY"}},
		"a secret as the URL":          {env: env{"CLERK_JWKS_URL": secret}, want: []string{"CLERK_JWKS_URL", "belongs in CLERK_SECRET_KEY"}},
		"a secret as the audience":     {env: env{"CLERK_JWT_KEY": pem, "GINMACHINE_AUDIENCE": "ak_HUSH"}, want: []string{"GINMACHINE_AUDIENCE", "belongs in CLERK_MACHINE_SECRET_KEY"}},
		"comments":                     {env: env{"CLERK_JWT_KEY": pem, "GINMACHINE_ISSUER": "https://a.test # HUSH", "GINMACHINE_AUDIENCE": "mch_a#prod"}, want: []string{"GINMACHINE_ISSUER", "GINMACHINE_AUDIENCE", "comment"}},
		"lists":                        {env: env{"CLERK_JWT_KEY": pem, "GINMACHINE_ISSUER": "https://a.test,https://b.test", "GINMACHINE_AUDIENCE": "mch_a mch_b"}, want: []string{"GINMACHINE_ISSUER", "GINMACHINE_AUDIENCE", "one value"}},
		"a list of one":                {env: env{"CLERK_JWT_KEY": pem, "GINMACHINE_AUDIENCE": "[mch_a]"}, want: []string{"GINMACHINE_AUDIENCE", "one value"}},
		"a secret as a file's name":    {env: env{"CLERK_SECRET_KEY_FILE": secret}, want: []string{"CLERK_SECRET_KEY_FILE", "cannot be read"}},
		"a secret in a losing field":   {env: env{"CLERK_JWT_KEY": pem, "CLERK_PUBLISHABLE_KEY": secret}, want: []string{"CLERK_PUBLISHABLE_KEY", "belongs in CLERK_SECRET_KEY"}},
		"a secret as the machine's":    {env: env{"CLERK_MACHINE_SECRET_KEY": secret}, want: []string{"CLERK_MACHINE_SECRET_KEY", "belongs in CLERK_SECRET_KEY"}},
		"a publishable key as secret":  {env: env{"CLERK_SECRET_KEY": host("a.test$")}, want: []string{"CLERK_SECRET_KEY", "belongs in CLERK_PUBLISHABLE_KEY"}},
		"a PEM key as the secret":      {env: env{"CLERK_SECRET_KEY": pem}, want: []string{"belongs in CLERK_PEM_PUBLIC_KEY"}},
		"a line break in a secret":     {env: env{"CLERK_SECRET_KEY": secret + "\nX: y"}, want: []string{"CLERK_SECRET_KEY", "line break"}},
		"a cut-off publishable key":    {env: env{"CLERK_PUBLISHABLE_KEY": host("a.test")}, want: []string{"CLERK_PUBLISHABLE_KEY", "cut off"}},
		"a path in a publishable key":  {env: env{"CLERK_PUBLISHABLE_KEY": host("a@b.test/c$")}, want: []string{"CLERK_PUBLISHABLE_KEY", "host name"}},
		"a value and a file":           {env: env{"CLERK_SECRET_KEY": secret, "CLERK_SECRET_KEY_FILE": "x"}, want: []string{"CLERK_SECRET_KEY_FILE are both set"}},
		"an empty file":                {env: env{"CLERK_SECRET_KEY_FILE": writeFile(t, "\n")}, want: []string{"CLERK_SECRET_KEY_FILE", "empty"}},
		"a URL without a scheme":       {env: env{"CLERK_JWKS_URL": "a.test/jwks"}, want: []string{"CLERK_JWKS_URL", "https://"}},
		"a password in a URL":          {env: env{"CLERK_JWKS_URL": "https://me:HUSH@a.test"}, want: []string{"CLERK_JWKS_URL", "password"}},
		"plain HTTP to another host":   {env: env{"CLERK_JWKS_URL": "http://localhost.a.test"}, want: []string{"CLERK_JWKS_URL", "GINMACHINE_ALLOW_HTTP"}},
		"plain HTTP for the API":       {env: env{"CLERK_SECRET_KEY": secret, "CLERK_API_URL": "http://a.test"}, want: []string{"CLERK_API_URL", "GINMACHINE_ALLOW_HTTP"}},
		"a secret that Clerk rejects":  {env: env{"CLERK_SECRET_KEY": secret}, want: []string{"CLERK_SECRET_KEY", "rejected", "401"}},
		"a URL that is not found":      {env: jwksURL, want: []string{"CLERK_JWKS_URL", "serves no key set", "404"}},
		"a URL that serves a page":     {env: jwksURL, fault: answer(200, "<html>"), want: []string{"CLERK_JWKS_URL", "not a JSON key set"}},
		"a URL that serves no keys":    {env: jwksURL, fault: answer(200, `{"keys":[]}`), want: []string{"CLERK_JWKS_URL", "no key set"}},
		"a URL that redirects":         {env: jwksURL, fault: answer(302, "", "Location", "/.well-known/jwks.json"), want: []string{"CLERK_JWKS_URL", "redirects are not followed"}},
		"unreadable values, together":  {env: env{"GINMACHINE_LEEWAY": "30", "GINMACHINE_ALLOW_HTTP": "maybe", "GINMACHINE_CACHE_BYTES": "8M"}, want: []string{"GINMACHINE_LEEWAY", "unit", "GINMACHINE_ALLOW_HTTP", "GINMACHINE_CACHE_BYTES"}},
		"impossible values, together":  {env: env{"CLERK_JWT_KEY": "x", "GINMACHINE_LEEWAY": "-1s", "GINMACHINE_KEY_REFRESH": "300ns", "GINMACHINE_OPAQUE_CACHE_TTL": "-1s"}, want: []string{"CLERK_JWT_KEY", "GINMACHINE_LEEWAY", "GINMACHINE_KEY_REFRESH", "GINMACHINE_OPAQUE_CACHE_TTL"}},
		"keys that lapse on the clock": {env: env{"CLERK_JWT_KEY": pem, "GINMACHINE_KEY_MAX_AGE": "1m"}, want: []string{"GINMACHINE_KEY_MAX_AGE", "5m0s"}},
	} {
		t.Run(name, func(t *testing.T) {
			setEnv(t, tc.env)
			if clerk.restore(); tc.fault != nil {
				clerk.fail(tc.fault)
			}
			cfg, err := ginmachine.ConfigFromEnv()
			if err == nil {
				cfg.HTTPClient = clerk.config().HTTPClient
				_, err = ginmachine.New(t.Context(), cfg)
			}
			if err == nil {
				t.Fatal("start-up succeeded")
			}
			rig.WantText(t, err.Error(), tc.want...)
			rig.WantNoText(t, err.Error()+fmt.Sprintf("%+v", cfg), "HUSH")
		})
	}
}

func TestTheFirstKeySourceWinsHoweverItIsTyped(t *testing.T) {
	issuer := sharedIssuer()
	server := httptest.NewServer(issuer)
	defer server.Close()
	secret, jwks := issuer.Config().SecretKey, server.URL+"/.well-known/jwks.json"
	unused := "pk_test_" + base64.StdEncoding.EncodeToString([]byte("127.0.0.1:1$"))

	for source, vars := range map[string]env{
		"CLERK_PEM_PUBLIC_KEY":  {"CLERK_PEM_PUBLIC_KEY": issuer.PublicKey(), "CLERK_JWT_KEY": "unused", "CLERK_JWKS_URL": server.URL},
		"CLERK_JWT_KEY":         {"CLERK_PEM_PUBLIC_KEY": `""`, "CLERK_JWT_KEY": issuer.PublicKey()},
		"CLERK_JWKS_URL":        {"CLERK_JWKS_URL": ` "` + jwks + "\"\r\n", "CLERK_SECRET_KEY": "sk_test_wrong", "CLERK_API_URL": server.URL},
		"CLERK_SECRET_KEY":      {"CLERK_SECRET_KEY": "'" + secret + "'\n", "CLERK_API_URL": server.URL + "/v1/", "CLERK_PUBLISHABLE_KEY": unused},
		"CLERK_SECRET_KEY_FILE": {"CLERK_SECRET_KEY_FILE": writeFile(t, "\xff\xfe"+strings.Join(strings.Split(secret+"\r\n", ""), "\x00")+"\x00"), "CLERK_API_URL": server.URL + "/"},
	} {
		t.Run(source, func(t *testing.T) {
			setEnv(t, vars)
			cfg, err := ginmachine.ConfigFromEnv()
			if err != nil {
				t.Fatal(err)
			}
			var log rig.Log
			cfg.Logger = log.Logger()
			wantCode(t, newAuth(t, cfg), issuer.Token(cronID), admitted)
			rig.WantText(t, log.String(), `keySource="`+source+" (")
			rig.WantNoText(t, log.String(), secret)
		})
	}
}

func TestAllowHTTPPermitsAnotherHost(t *testing.T) {
	issuer := sharedIssuer()
	client := &http.Client{Transport: issuer.Client().Transport}
	auth := newAuth(t, ginmachine.Config{JWKSURL: "http://issuer.invalid/.well-known/jwks.json", AllowHTTP: true, HTTPClient: client})
	wantCode(t, auth, issuer.Token(cronID), admitted)
	if client.CheckRedirect != nil {
		t.Error("the caller's client was changed")
	}
}

func TestTheMachineSecretKeyIsPreferredSoScopesApply(t *testing.T) {
	issuer := sharedIssuer()
	api := issuer.AddMachine(machinetest.Machine{})
	friend := issuer.AddMachine(machinetest.Machine{Scopes: []string{api.ID}})
	cfg := issuer.Config()
	wantCode(t, newAuth(t, cfg), issuer.OpaqueToken(cronID), admitted)

	cfg.MachineSecretKey = api.SecretKey
	auth := newAuth(t, cfg)
	wantCode(t, auth, issuer.OpaqueToken(cronID), ginmachine.ErrUnknownToken)
	wantCode(t, auth, issuer.OpaqueToken(friend.ID), admitted)
}
