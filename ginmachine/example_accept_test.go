package ginmachine_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func listOrders(c *gin.Context) {
	caller, _ := ginmachine.CallerFrom(c)
	c.String(http.StatusOK, "the orders of %s, for its %s\n", caller.Subject(), caller.Kind())
}

// One route serves a signed-in user, a customer's API key and a machine.
func Example_usersKeysAndMachines() {
	issuer, auth := localAuth()
	defer auth.Close()
	r := gin.New()

	r.POST("/orders/search", auth.Accept(
		ginmachine.Users{Origins: []string{"https://app.example.com"}},
		ginmachine.APIKeys{Scopes: []string{"orders:read"}},
		ginmachine.Machines{IDs: []string{"mch_billing"}},
	), listOrders)

	show(r, "/orders/search", issuer.SessionToken(machinetest.Session{Subject: "user_1", Origin: "https://app.example.com"}))
	show(r, "/orders/search", issuer.APIKey(machinetest.APIKey{Subject: "org_acme", Scopes: []string{"orders:read"}}))
	show(r, "/orders/search", issuer.Token("mch_billing"))
	show(r, "/orders/search", issuer.SessionToken(machinetest.Session{Origin: "https://app.example.com", Pending: true}))
	show(r, "/orders/search", issuer.TemplateToken(machinetest.Session{Origin: "https://app.example.com"}))
	// Output:
	// 200 the orders of user_1, for its session_token
	// 200 the orders of org_acme, for its api_key
	// 200 the orders of mch_billing, for its m2m_token
	// 403 {"error":"The session has a task to finish first","code":"forbidden"}
	// 401 {"error":"This route does not accept this kind of token","code":"not_machine_token"}
}

// ownTenantOnly refuses a caller who does not act for the organization in the path.
func ownTenantOnly(c *gin.Context) {
	caller, known := ginmachine.CallerFrom(c)
	if !known || caller.OrgID() == "" || caller.OrgID() != c.Param("org") {
		c.AbortWithStatusJSON(http.StatusForbidden, gin.H{"error": "This is not your organization"})
	}
}

// A tenant's orders are for its members who have a permission, and for its own API keys.
func Example_tenants() {
	issuer, auth := localAuth()
	defer auth.Close()
	r := gin.New()

	r.GET("/orgs/:org/orders", auth.Accept(
		ginmachine.Users{Origins: []string{"https://app.example.com"}, Permissions: []string{"org:orders:read"}},
		ginmachine.APIKeys{Scopes: []string{"orders:read"}},
	), ownTenantOnly, listOrders)

	get := func(path, token string) {
		req, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+token)
		r.ServeHTTP(w, req)
		fmt.Println(w.Code, strings.TrimSpace(w.Body.String()))
	}
	member := machinetest.Session{Subject: "user_1", Origin: "https://app.example.com", OrgID: "org_acme"}
	get("/orgs/org_acme/orders", issuer.SessionToken(member))
	member.Permissions = []string{"org:orders:read"}
	get("/orgs/org_acme/orders", issuer.SessionToken(member))
	get("/orgs/org_other/orders", issuer.SessionToken(member))
	get("/orgs/org_acme/orders", issuer.APIKey(machinetest.APIKey{Subject: "org_acme", Scopes: []string{"orders:read"}}))
	get("/orgs//orders", issuer.APIKey(machinetest.APIKey{Subject: "user_1", Scopes: []string{"orders:read"}}))
	// Output:
	// 403 {"error":"The user lacks a permission that this route needs","code":"forbidden"}
	// 200 the orders of user_1, for its session_token
	// 403 {"error":"This is not your organization"}
	// 200 the orders of org_acme, for its api_key
	// 403 {"error":"This is not your organization"}
}

// Customers call with an API key, or through an application that they have authorized.
func ExampleAuthenticator_Accept() {
	issuer, auth := localAuth()
	defer auth.Close()
	r := gin.New()

	r.POST("/orders/search", auth.Accept(
		ginmachine.APIKeys{Scopes: []string{"orders:read"}},
		ginmachine.OAuthTokens{Scopes: []string{"profile"}, Audience: "https://api.example.com"},
	), listOrders)

	show(r, "/orders/search", issuer.APIKey(machinetest.APIKey{Subject: "org_acme", Scopes: []string{"orders:read"}}))
	show(r, "/orders/search", issuer.APIKey(machinetest.APIKey{Subject: "org_acme"}))
	show(r, "/orders/search", issuer.Token("mch_cron"))
	// Output:
	// 200 the orders of org_acme, for its api_key
	// 403 {"error":"The token lacks a scope that this route needs","code":"forbidden"}
	// 401 {"error":"This route does not accept this kind of token","code":"not_machine_token"}
}

func ExampleCallerFrom() {
	w := httptest.NewRecorder()
	c, _ := gin.CreateTestContext(w)
	ctx := machinetest.WithAPIKey(context.Background(), machinetest.APIKey{Subject: "org_acme"})
	c.Request = httptest.NewRequestWithContext(ctx, http.MethodPost, "/", nil)
	listOrders(c)
	fmt.Print(w.Body)
	// Output: the orders of org_acme, for its api_key
}

// byIssuer hands a JWT to the guard of the instance that it names, and any other token to usual.
func byIssuer(guards map[string]gin.HandlerFunc, usual gin.HandlerFunc) gin.HandlerFunc {
	return func(c *gin.Context) {
		claims := jwt.MapClaims{}
		token := strings.TrimPrefix(c.GetHeader("Authorization"), "Bearer ")
		_, _, _ = jwt.NewParser().ParseUnverified(token, claims) // it only picks the guard, which verifies
		issuer, _ := claims.GetIssuer()
		if guard, known := guards[issuer]; known {
			guard(c)
			return
		}
		usual(c)
	}
}

func Example_twoInstances() {
	europe, eu := localAuth()
	defer eu.Close()
	america, us := trusting(otherIssuer())
	defer us.Close()
	r := gin.New()
	r.POST("/feed", byIssuer(map[string]gin.HandlerFunc{"https://clerk.example.us": us.Require()}, eu.Require()), greet)

	american := map[string]any{"iss": "https://clerk.example.us"}
	show(r, "/feed", europe.OpaqueToken("mch_europe"))
	show(r, "/feed", america.TokenWithClaims("mch_america", american))
	show(r, "/feed", europe.TokenWithClaims("mch_impostor", american))
	// Output:
	// 200 hello, "mch_europe"
	// 200 hello, "mch_america"
	// 401 {"error":"The machine token is signed with an unknown key","code":"unknown_key"}
}

// untilExpiry ends the request's context when the caller's token expires.
func untilExpiry(c *gin.Context) {
	caller, known := ginmachine.CallerFrom(c)
	if !known || caller.ExpiresAt().IsZero() {
		return
	}
	ctx, cancel := context.WithDeadline(c.Request.Context(), caller.ExpiresAt())
	defer cancel()
	c.Request = c.Request.WithContext(ctx)
	c.Next()
}

func Example_stream() {
	issuer, auth := localAuth()
	defer auth.Close()
	r := gin.New()
	r.POST("/events", auth.Require(), untilExpiry, func(c *gin.Context) {
		<-c.Request.Context().Done()
		_, _ = io.WriteString(c.Writer, "reconnect with a new token\n")
	})

	show(r, "/events", issuer.TokenWithClaims("mch_feed", map[string]any{"exp": time.Now().Unix()}))
	r.POST("/news", auth.Optional(), untilExpiry, greet)
	show(r, "/news", "")
	// Output:
	// 200 reconnect with a new token
	// 200 hello, ""
}
