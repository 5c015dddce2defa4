package peers

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/MicahParks/keyfunc/v3"
	"github.com/clerk/clerk-sdk-go/v2"
	clerkhttp "github.com/clerk/clerk-sdk-go/v2/http"
	"github.com/clerk/clerk-sdk-go/v2/jwks"
	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// contender makes a guard that trusts the issuer at url. Each peer is wired as
// its own docs suggest, with keys fetched once.
type contender struct {
	name  string
	guard func(b testing.TB, issuer *machinetest.Issuer, url string) gin.HandlerFunc
}

const (
	jwksPath  = "/.well-known/jwks.json"
	appOrigin = "https://app.example.com"

	neededPermission = "org:orders:read"
)

var (
	ours  = contender{"ginmachine", ourGuard}
	peers = []contender{{"golang-jwt", golangJWTGuard}, {"go-oidc", oidcGuard}, {"clerk-sdk-go", clerkGuard}}
	// These admit only users who have neededPermission.
	permissionGuards = []contender{{"ginmachine", ourPermissionGuard}, {"clerk-sdk-go", clerkPermissionGuard}}
	// The floors are no competitors: one checks nothing, the other no claim.
	floors = []contender{{"open", func(testing.TB, *machinetest.Issuer, string) gin.HandlerFunc { return func(*gin.Context) {} }}, {"bare-rsa", rsaGuard}}
)

func bearer(c *gin.Context) string {
	return strings.TrimPrefix(c.GetHeader("Authorization"), "Bearer ")
}

func admitIf(c *gin.Context, ok bool, subject string) {
	if !ok || (!strings.HasPrefix(subject, "mch_") && !strings.HasPrefix(subject, "user_")) {
		c.AbortWithStatus(http.StatusUnauthorized)
		return
	}
	c.Set("machine", subject)
}

func ourGuard(b testing.TB, _ *machinetest.Issuer, url string) gin.HandlerFunc {
	return newAuth(b, ginmachine.Config{JWKSURL: url + jwksPath}).Require()
}

func ourUsersGuard(b testing.TB, _ *machinetest.Issuer, url string) gin.HandlerFunc {
	return newAuth(b, ginmachine.Config{JWKSURL: url + jwksPath}).Accept(ginmachine.Users{Origins: []string{appOrigin}})
}

func ourPermissionGuard(b testing.TB, _ *machinetest.Issuer, url string) gin.HandlerFunc {
	rule := ginmachine.Users{Origins: []string{appOrigin}, Permissions: []string{neededPermission}}
	return newAuth(b, ginmachine.Config{JWKSURL: url + jwksPath}).Accept(rule)
}

func ourOptionalGuard(b testing.TB, issuer *machinetest.Issuer, url string) gin.HandlerFunc {
	return newAuth(b, ginmachine.Config{SecretKey: issuer.Config().SecretKey, APIURL: url}).Optional()
}

// ourFullGuard checks opaque tokens too.
func ourFullGuard(b testing.TB, issuer *machinetest.Issuer, url string) gin.HandlerFunc {
	return newAuth(b, ginmachine.Config{SecretKey: issuer.Config().SecretKey, APIURL: url}).Require()
}

func golangJWTGuard(b testing.TB, _ *machinetest.Issuer, url string) gin.HandlerFunc {
	keys := must(keyfunc.NewDefaultCtx(b.Context(), []string{url + jwksPath}))
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithExpirationRequired())
	return func(c *gin.Context) {
		var claims jwt.RegisteredClaims
		_, err := parser.ParseWithClaims(bearer(c), &claims, keys.Keyfunc)
		admitIf(c, err == nil, claims.Subject)
	}
}

func oidcGuard(b testing.TB, _ *machinetest.Issuer, url string) gin.HandlerFunc {
	verifier := oidc.NewVerifier(machinetest.URL, oidc.NewRemoteKeySet(b.Context(), url+jwksPath), &oidc.Config{SkipClientIDCheck: true})
	return func(c *gin.Context) {
		token, err := verifier.Verify(c.Request.Context(), bearer(c))
		if err != nil {
			token = &oidc.IDToken{}
		}
		admitIf(c, err == nil, token.Subject)
	}
}

func clerkGuard(_ testing.TB, issuer *machinetest.Issuer, url string) gin.HandlerFunc {
	require := clerkhttp.RequireHeaderAuthorization(clerkhttp.JWKSClient(jwks.NewClient(sdkConfig(url, issuer.Config().SecretKey))))
	return func(c *gin.Context) {
		passed := false
		require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { passed, c.Request = true, r })).ServeHTTP(c.Writer, c.Request)
		if !passed {
			c.Abort()
		}
	}
}

func clerkPermissionGuard(b testing.TB, issuer *machinetest.Issuer, url string) gin.HandlerFunc {
	signedIn := clerkGuard(b, issuer, url)
	return func(c *gin.Context) {
		if signedIn(c); c.IsAborted() {
			return
		}
		if claims, _ := clerk.SessionClaimsFromContext(c.Request.Context()); !claims.HasPermission(neededPermission) {
			c.AbortWithStatus(http.StatusForbidden)
		}
	}
}

func rsaGuard(_ testing.TB, issuer *machinetest.Issuer, _ string) gin.HandlerFunc {
	key := must(jwt.ParseRSAPublicKeyFromPEM([]byte(issuer.PublicKey())))
	return func(c *gin.Context) {
		token := bearer(c)
		dot := strings.LastIndexByte(token, '.')
		sum := sha256.Sum256([]byte(token[:dot]))
		if rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], must(base64.RawURLEncoding.DecodeString(token[dot+1:]))) != nil {
			c.AbortWithStatus(http.StatusUnauthorized)
		}
	}
}

// instance is an issuer on loopback, with a machine whose tokens have one scope.
type instance struct {
	*machinetest.Issuer
	url     string
	machine string
}

func newInstance(b testing.TB) *instance {
	issuer := machinetest.New()
	server := httptest.NewServer(issuer)
	b.Cleanup(server.Close)
	scope := issuer.AddMachine(machinetest.Machine{}).ID
	return &instance{Issuer: issuer, url: server.URL, machine: issuer.AddMachine(machinetest.Machine{Scopes: []string{scope}}).ID}
}

func (i *instance) router(b testing.TB, c contender, before ...gin.HandlerFunc) *gin.Engine {
	r := gin.New()
	r.Use(before...)
	r.GET("/", c.guard(b, i.Issuer, i.url), func(c *gin.Context) { c.Status(http.StatusNoContent) })
	return r
}

func requestWith(token string) *http.Request {
	req := httptest.NewRequest(http.MethodGet, "/", nil)
	req.Header.Set("Authorization", "Bearer "+token)
	return req
}

func TestEveryContenderReallyVerifies(t *testing.T) {
	i := newInstance(t)
	for _, c := range append([]contender{ours, floors[1]}, peers...) {
		r := i.router(t, c)
		for token, want := range map[string]int{i.Token(i.machine): http.StatusNoContent, i.ForeignToken(i.machine): http.StatusUnauthorized} {
			w := httptest.NewRecorder()
			if r.ServeHTTP(w, requestWith(token)); w.Code != want {
				t.Errorf("%s: got %d, want %d", c.name, w.Code, want)
			}
		}
	}
}

func TestBothPermissionGuardsReallyCheckThePermission(t *testing.T) {
	i := newInstance(t)
	for _, c := range permissionGuards {
		r := i.router(t, c)
		for permission, want := range map[string]int{neededPermission: http.StatusNoContent, "org:orders:write": http.StatusForbidden} {
			token := i.SessionToken(machinetest.Session{Origin: appOrigin, Permissions: []string{permission}})
			if got := statusFor(r, token); got != want {
				t.Errorf("%s: got %d, want %d", c.name, got, want)
			}
		}
	}
}
