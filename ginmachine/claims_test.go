package ginmachine_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func TestAnOAuthJWTIsKnownByItsTypeAndReadByExactNames(t *testing.T) {
	signer := signers()[0]
	auth := newAuth(t, ginmachine.Config{PublicKey: signer.publicKey(), Issuer: "ours"})
	for name, tc := range map[string]struct {
		typ    string
		claims claims
		want   ginmachine.Code
	}{
		"scope is split at spaces":     {typ: "at+jwt", claims: claims{"scope": "x read"}, want: admitted},
		"the long type counts too":     {typ: "application/at+jwt", claims: claims{"scope": "read"}, want: admitted},
		"scp is a list":                {typ: "at+jwt", claims: claims{"scp": words("read")}, want: admitted},
		"and wins":                     {typ: "at+jwt", claims: claims{"scp": words("x"), "scope": "read"}, want: ginmachine.ErrForbidden},
		"no other name gives a scope":  {typ: "at+jwt", claims: claims{"scopes": "read", "aud": "read", "Scope": "read"}, want: ginmachine.ErrForbidden},
		"only typ makes it one":        {typ: "JWT", claims: claims{"scope": "read"}, want: ginmachine.ErrNotMachineToken},
		"it needs a subject":           {typ: "at+jwt", claims: claims{"scope": "read", "sub": ""}, want: ginmachine.ErrMalformedToken},
		"Config.Issuer binds it too":   {typ: "at+jwt", claims: claims{"scope": "read", "iss": "theirs"}, want: ginmachine.ErrWrongIssuer},
		"its client's ID must be text": {typ: "at+jwt", claims: claims{"scope": "read", "client_id": 7}, want: ginmachine.ErrMalformedToken},
	} {
		all := claims{"sub": "user_1", "iss": "ours", "exp": forever["exp"]}
		maps.Copy(all, tc.claims)
		token := signer.sign(t, claims{"typ": tc.typ}, all)
		if _, err := auth.VerifyCaller(t.Context(), token, oauth{Scopes: words("read")}); codeOf(err) != tc.want {
			t.Errorf("%s: got %v", name, err)
		}
	}
	if _, err := auth.VerifyCaller(t.Context(), otherIssuer().OAuthToken(grant{}), oauth{}); codeOf(err) != ginmachine.ErrInvalidSignature {
		t.Errorf("a foreign one: got %v", err)
	}
}

func TestALookalikeClaimCannotFillAUsersStruct(t *testing.T) {
	issuer := sharedIssuer()
	// "ſ" folds to "s", and follows it in the payload.
	token := issuer.TokenWithClaims(cronID, claims{"Sub": "mch_admin", "ſub": "mch_admin"})
	m, err := newAuth(t, issuer.Config()).Verify(t.Context(), token)
	if err != nil {
		t.Fatal(err)
	}
	var mine struct {
		Subject string `json:"sub"`
	}
	var all claims
	if err := errors.Join(m.Claims(&mine), m.Claims(&all)); err != nil {
		t.Fatal(err)
	}
	if m.ID() != cronID || mine.Subject != cronID || all["Sub"] != "mch_admin" || all["ſub"] != "mch_admin" {
		t.Errorf("got ID %q, struct %+v, map %v", m.ID(), mine, all)
	}
}

func TestAUsersSessionAndOrganizationAreInTheClaims(t *testing.T) {
	user := session{Subject: "user_1", Claims: claims{"sid": "sess_1", "ſid": "sess_2", "o": claims{"id": "org_1"}}}
	caller, _ := ginmachine.CallerFrom(machinetest.WithUser(t.Context(), user))
	var got struct {
		Sid string
		O   struct{ ID string }
	}
	if err := caller.Claims(&got); err != nil || fmt.Sprint(describe(caller), got) != "session_token user_1  []{sess_1 {org_1}}" {
		t.Errorf("got %s, %+v and %v", describe(caller), got, err)
	}
}

func TestClaimsAreThePayloadAsItWasSignedUnlessOneIsALookalike(t *testing.T) {
	issuer := sharedIssuer()
	token := issuer.TokenWithClaims(cronID, claims{"team": "billing"})
	m, err := newAuth(t, issuer.Config()).Verify(t.Context(), token)
	var got json.RawMessage
	if err != nil || m.Claims(&got) != nil || base64.RawURLEncoding.EncodeToString(got) != strings.Split(token, ".")[1] {
		t.Errorf("got %s and %v", got, err)
	}
}
