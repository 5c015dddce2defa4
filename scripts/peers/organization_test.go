package peers

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/clerk/clerk-sdk-go/v2"
	"github.com/clerk/clerk-sdk-go/v2/jwt"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

var (
	someRoles    = []string{"admin", "member", "billing"}
	someFeatures = []string{"orders", "stock", "reports", "team"}
	someNames    = []string{"read", "write", "manage"}
)

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// randomMask returns a mask over that many names. One in four is malformed.
func randomMask(random *rand.Rand, names int) string {
	mask := new(big.Int)
	for bit := range names {
		mask.SetBit(mask, bit, random.UintN(2))
	}
	if random.IntN(4) > 0 {
		return mask.String()
	}
	tooWide := new(big.Int).SetBit(mask, names, 1)
	return pick(random, "", "x", "-"+mask.String(), " "+mask.String(), tooWide.String())
}

// randomVersion2 may have more or fewer masks than features, and masks of over 64 bits.
func randomVersion2(random *rand.Rand) map[string]any {
	var features, names, masks []string
	for range random.IntN(6) {
		features = append(features, pick(random, "o:", "o:", "u:", "ou:", "uo:", "")+pick(random, someFeatures...))
	}
	for n := range pick(random, 0, 0, 62, 70) {
		names = append(names, fmt.Sprint("unused", n))
	}
	for range random.IntN(5) {
		names = append(names, pick(random, someNames...))
	}
	for range len(features) + pick(random, 0, 0, 0, -1, 1) {
		masks = append(masks, randomMask(random, len(names)))
	}
	org := map[string]string{"id": pick(random, "org_1", "org_2", "org_3", ""), "rol": pick(random, someRoles...), "per": strings.Join(names, ","), "fpm": strings.Join(masks, ",")}
	return map[string]any{"v": 2, "fea": strings.Join(features, ","), "o": org}
}

func randomVersion1(random *rand.Rand) map[string]any {
	var permissions []string
	for range random.IntN(5) {
		permissions = append(permissions, "org:"+pick(random, someFeatures...)+":"+pick(random, someNames...))
	}
	claims := randomVersion2(random) // which must not count
	claims["v"] = pick[any](random, nil, 1, 3)
	claims["org_id"], claims["org_role"], claims["org_permissions"] = "org_4", "org:"+pick(random, someRoles...), permissions
	return claims
}

// organizations reads sessions both with our rules and with Clerk's SDK.
type organizations struct {
	*machinetest.Issuer
	auth *ginmachine.Authenticator
	key  *clerk.JSONWebKey
}

func newOrganizations(t *testing.T) organizations {
	issuer := machinetest.New()
	return organizations{Issuer: issuer, auth: newAuth(t, issuer.Config()), key: must(clerk.JSONWebKeyFromPEM(issuer.PublicKey()))}
}

// compare fails if we and the SDK disagree on a session. It returns the roles and permissions that the session has.
func (o organizations) compare(t *testing.T, session machinetest.Session) (held []string) {
	t.Helper()
	token := o.SessionToken(session)
	theirs := must(jwt.Verify(t.Context(), &jwt.VerifyParams{Token: token, JWK: o.key}))
	if ours := must(o.auth.VerifyCaller(t.Context(), token, ginmachine.Users{})); ours.OrgID() != theirs.ActiveOrganizationID {
		t.Fatalf("%+v: we read the organization %q, and the SDK %q", session, ours.OrgID(), theirs.ActiveOrganizationID)
	}
	agree := func(name string, rule ginmachine.Users, want bool) {
		if _, err := o.auth.VerifyCaller(t.Context(), token, rule); (err == nil) != want {
			t.Fatalf("%+v: for %s, the SDK says %v, and we say %v", session, name, want, err)
		}
		if want {
			held = append(held, name)
		}
	}
	for _, role := range someRoles {
		agree("org:"+role, ginmachine.Users{Roles: []string{role}}, theirs.HasRole("org:"+role))
	}
	for _, feature := range someFeatures {
		for _, name := range someNames {
			permission := "org:" + feature + ":" + name
			agree(permission, ginmachine.Users{Permissions: []string{permission}}, theirs.HasPermission(permission))
		}
	}
	return held
}

func TestRandomOrganizationClaimsGetTheSameRolesAndPermissionsAsFromClerksSDK(t *testing.T) {
	const sessions = 1000
	o, random := newOrganizations(t), rand.New(rand.NewPCG(1, 1))
	permitted := 0
	for range sessions {
		claims := pick(random, randomVersion2, randomVersion2, randomVersion2, randomVersion1)(random)
		if held := o.compare(t, machinetest.Session{Claims: claims}); len(held) > 1 { // one is the role
			permitted++
		}
	}
	if t.Logf("%d of %d sessions had a permission", permitted, sessions); permitted < sessions/4 {
		t.Error("that is too few to show much")
	}
}

func TestClerksSDKReadsTheMembersThatOurIssuerMakes(t *testing.T) {
	member := machinetest.Session{Role: "admin", Permissions: []string{"org:stock:write", "orders:read", "org:stock:read"}}
	want := []string{"org:admin", "org:orders:read", "org:stock:read", "org:stock:write"}
	if got := newOrganizations(t).compare(t, member); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
