package local

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestARequestForAnImpossibleTokenNamesItsFlag(t *testing.T) {
	for _, tc := range []struct {
		request TokenRequest
		want    string
	}{
		{request: TokenRequest{Kind: "robot"}, want: "-kind is"},
		{request: TokenRequest{Kind: KindUser, Scopes: []string{"a"}}, want: "-scope is for"},
		{request: TokenRequest{Kind: KindMachine, Scopes: []string{"a"}}, want: "-scope is for"},
		{request: TokenRequest{Kind: KindAPIKey, Audience: "a"}, want: "take no -audience"},
		{request: TokenRequest{Kind: KindMachine, Opaque: true, Audience: "a"}, want: "take no -audience"},
		{request: TokenRequest{Kind: KindMachine, Subject: "user_1"}, want: "starts with mch_"},
		{request: TokenRequest{Kind: KindMachine, Subject: "mch_a\u200b"}, want: "invisible"},
		{request: TokenRequest{Kind: KindMachine, Org: "org_1"}, want: "for the kind user"},
		{request: TokenRequest{Kind: KindAPIKey, Role: "admin"}, want: "for the kind user"},
		{request: TokenRequest{Kind: KindOAuth, Permissions: []string{"a:b"}}, want: "for the kind user"},
		{request: TokenRequest{Kind: KindUser, Opaque: true}, want: "never opaque"},
		{request: TokenRequest{Kind: KindUser, Subject: "org_1"}, want: "starts with user_"},
		{request: TokenRequest{Kind: KindUser, Org: "acme"}, want: "starts with org_"},
		{request: TokenRequest{Kind: KindUser, Permissions: []string{"org:read"}}, want: "org:FEATURE:NAME"},
		{request: TokenRequest{Kind: KindUser, Permissions: []string{"a:b", "orders:"}}, want: "org:FEATURE:NAME"},
		{request: TokenRequest{Kind: KindUser, Permissions: []string{"a:b,c"}}, want: "org:FEATURE:NAME"},
		{request: TokenRequest{Kind: KindUser, Permissions: []string{"org:sys_profile:manage"}}, want: "org:sys_"},
	} {
		rig.WantText(t, fmt.Sprint(tc.request.Check()), tc.want)
	}
}

func TestTheIssuerChecksARequestItself(t *testing.T) {
	issuer := NewIssuer()
	for _, body := range []string{"", `{"kind":"user","permissions":["read"]}`} {
		w := httptest.NewRecorder()
		issuer.ServeHTTP(w, httptest.NewRequest(http.MethodPost, tokenPath, strings.NewReader(body)))
		if w.Code != http.StatusBadRequest {
			t.Errorf("%q: got %d", body, w.Code)
		}
	}
}
