package machinetest_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// Test a guarded route with real tokens, and with no Clerk account or network.
func Example() {
	issuer := machinetest.New()
	auth, err := ginmachine.New(context.Background(), issuer.Config())
	if err != nil {
		log.Fatal(err)
	}
	defer auth.Close()

	r := gin.New()
	r.GET("/orders", auth.Accept(
		ginmachine.Machines{IDs: []string{"mch_billing"}},
		ginmachine.Users{Permissions: []string{"org:orders:read"}},
	))
	status := func(token string) int {
		req, w := httptest.NewRequest(http.MethodGet, "/orders", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+token)
		r.ServeHTTP(w, req)
		return w.Code
	}

	member := machinetest.Session{OrgID: "org_acme", Permissions: []string{"org:orders:read"}}
	fmt.Println("the listed machine:", status(issuer.Token("mch_billing")))
	fmt.Println("its expired token:", status(issuer.ExpiredToken("mch_billing")))
	fmt.Println("another machine:", status(issuer.Token("mch_other")))
	fmt.Println("a member with the permission:", status(issuer.SessionToken(member)))
	fmt.Println("any other user:", status(issuer.UserToken()))
	// Output:
	// the listed machine: 200
	// its expired token: 401
	// another machine: 403
	// a member with the permission: 200
	// any other user: 403
}

// Test code that reads the caller, with no issuer and no guard.
func ExampleWithUser() {
	ctx := machinetest.WithUser(context.Background(), machinetest.Session{Subject: "user_1", OrgID: "org_acme"})

	caller, _ := ginmachine.CallerFrom(ctx)
	fmt.Println(caller.Subject(), "of", caller.OrgID())
	// Output: user_1 of org_acme
}
