package ginmachine_test

import (
	"encoding/json"
	"maps"
	"reflect"
	"testing"
)

func TestAnOpaqueOAuthTokenHasTheClaimsOfItsJWT(t *testing.T) {
	const common = `"client_id":"app","scope":"a b","jti":"oat_id","scopes":"a b","sub":"user_1"`
	for name, tc := range map[string]struct {
		more claims
		want string
	}{
		"with no actor or audience": {want: `{` + common + `}`},
		"with both": {
			more: claims{"act": claims{"sub": "agent_1"}, "aud": words("https://api")},
			want: `{"act":{"sub":"agent_1"},"aud":["https://api"],` + common + `}`,
		},
	} {
		reply := claims{"object": "clerk_idp_oauth_access_token", "id": "oat_id", "subject": "user_1", "client_id": "app", "scopes": words("a b")}
		maps.Copy(reply, tc.more)
		clerk := newFlakyClerk()
		auth := newAuth(t, clerk.config())
		clerk.fail(verification(reply))
		caller, err := auth.VerifyCaller(t.Context(), "oat_1", oauth{})
		var got, want claims
		if err != nil || caller.Claims(&got) != nil || json.Unmarshal([]byte(tc.want), &want) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v and %v", name, got, err)
		}
	}
}
