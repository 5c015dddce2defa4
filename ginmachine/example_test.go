package ginmachine_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

// localAuth stands in for ConfigFromEnv and New, so that the examples run without Clerk.
func localAuth() (*machinetest.Issuer, *ginmachine.Authenticator) { return trusting(sharedIssuer()) }

func trusting(issuer *machinetest.Issuer) (*machinetest.Issuer, *ginmachine.Authenticator) {
	cfg := issuer.Config()
	cfg.OpaqueCacheTTL = time.Minute // or each request with an API key is a call to Clerk
	auth, err := ginmachine.New(context.Background(), cfg)
	if err != nil {
		log.Fatal(err)
	}
	return issuer, auth
}

// show prints what a POST with that token gets.
func show(h http.Handler, path, token string) {
	req, w := httptest.NewRequest(http.MethodPost, path, nil), httptest.NewRecorder()
	req.Header.Set("Authorization", "Bearer "+token)
	h.ServeHTTP(w, req)
	fmt.Print(w.Code, " ", w.Body)
}

func greet(c *gin.Context) { c.String(http.StatusOK, "hello, %q\n", ginmachine.MachineID(c)) }

func Example() {
	protect := func(ctx context.Context, r *gin.Engine) error {
		cfg, err := ginmachine.ConfigFromEnv() // CLERK_SECRET_KEY is enough
		if err != nil {
			return err
		}
		auth, err := ginmachine.New(ctx, cfg)
		if err != nil {
			return err
		}
		defer auth.Close()

		r.POST("/cron", auth.Require(), func(c *gin.Context) {
			c.JSON(http.StatusOK, gin.H{"machineId": ginmachine.MachineID(c)})
		})
		return r.Run(":3000")
	}
	log.Fatal(protect(context.Background(), gin.Default()))
}

func ExampleAuthenticator_Require() {
	issuer, auth := localAuth()
	defer auth.Close()

	r := gin.New()
	r.POST("/cron", auth.Require(), greet)                    // any machine of the instance
	r.POST("/bill", auth.RequireMachines("mch_bills"), greet) // 403 for other machines
	r.POST("/feed", auth.Optional(), greet)                   // others pass, without a machine

	show(r, "/cron", issuer.Token("mch_cron"))
	show(r, "/cron", "")
	show(r, "/bill", issuer.Token("mch_cron"))
	show(r, "/feed", issuer.UserToken())
	// Output:
	// 200 hello, "mch_cron"
	// 401 {"error":"No machine token provided","code":"missing_token"}
	// 403 {"error":"This machine may not use this route","code":"forbidden"}
	// 200 hello, ""
}

func ExampleFromContext() {
	issuer, auth := localAuth()
	defer auth.Close()

	r := gin.New()
	r.POST("/team", auth.Require(), func(c *gin.Context) {
		machine, _ := ginmachine.FromContext(c.Request.Context())
		var claims struct {
			Team string `json:"team"`
		}
		if err := machine.Claims(&claims); err != nil {
			c.AbortWithStatus(http.StatusBadRequest)
			return
		}
		c.String(http.StatusOK, "%s says that it is in %q", machine.ID(), claims.Team)
	})

	show(r, "/team", issuer.TokenWithClaims("mch_cron", map[string]any{"team": "billing"}))
	// Output: 200 mch_cron says that it is in "billing"
}

func ExampleAuthenticator_AuthenticateRequest() {
	issuer, auth := localAuth()
	defer auth.Close()

	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		machine, err := auth.AuthenticateRequest(r)
		if refusal, ok := errors.AsType[*ginmachine.Refusal](err); ok {
			refusal.ServeHTTP(w, r)
			return
		}
		fmt.Fprintln(w, machine.ID())
	})

	show(handler, "/", issuer.OpaqueToken("mch_cron"))
	show(handler, "/", issuer.ExpiredToken("mch_cron"))
	// Output:
	// 200 mch_cron
	// 401 {"error":"The machine token has expired","code":"expired"}
}

func ExampleAuthenticator_Verify() {
	issuer, auth := trusting(machinetest.New())
	defer auth.Close()
	ctx, token := context.Background(), issuer.OpaqueToken("mch_worker")
	issuer.SetDown(true)

	machine, err := auth.Verify(ctx, token)
	switch {
	case errors.Is(err, ginmachine.ErrUnavailable):
		fmt.Println("put the message back")
	case err != nil:
		fmt.Println("drop the message:", err)
	default:
		fmt.Println("work for", machine.ID())
	}
	// Output: put the message back
}

func ExampleAuthenticator_RequireFunc() {
	issuer, auth := localAuth()
	defer auth.Close()
	var partners sync.Map // or a table in your database
	r := gin.New()

	r.POST("/orders", auth.RequireFunc(func(_ context.Context, m *ginmachine.Machine) (bool, error) {
		_, listed := partners.Load(m.ID())
		return listed, nil
	}), greet)

	show(r, "/orders", issuer.Token("mch_shop"))
	partners.Store("mch_shop", true)
	show(r, "/orders", issuer.Token("mch_shop"))
	// Output:
	// 403 {"error":"This machine may not use this route","code":"forbidden"}
	// 200 hello, "mch_shop"
}

// Gin reuses c once the handler returns, so later work needs a copy.
func ExampleFromContext_afterTheHandler() {
	issuer, auth := localAuth()
	defer auth.Close()
	r, callers := gin.New(), make(chan string)

	r.POST("/export", auth.Require(), func(c *gin.Context) {
		kept := c.Copy() // never c itself
		go func() { callers <- ginmachine.MachineID(kept) }()
		c.Status(http.StatusAccepted)
	})

	show(r, "/export", issuer.Token("mch_cron"))
	fmt.Println(<-callers)
	// Output: 202 mch_cron
}

func ExampleMachineID_unitTest() {
	w := httptest.NewRecorder()
	c, _ := gin.CreateTestContext(w)
	ctx := machinetest.WithMachine(context.Background(), "mch_cron", map[string]any{"team": "billing"})
	c.Request = httptest.NewRequestWithContext(ctx, http.MethodPost, "/", nil)
	greet(c)

	fmt.Print(w.Body)
	// Output: hello, "mch_cron"
}
