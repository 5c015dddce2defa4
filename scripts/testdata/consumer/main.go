// This program is a user's: scripts/install-test builds it in a fresh module.
package main

import (
	"context"
	"log"
	"net"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
)

func main() {
	cfg, err := ginmachine.ConfigFromEnv()
	if err != nil {
		log.Fatal(err)
	}
	auth, err := ginmachine.New(context.Background(), cfg)
	if err != nil {
		log.Fatal(err)
	}
	defer auth.Close()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Panic(err)
	}
	log.Print("listening at ", ln.Addr())
	log.Print(newRouter(auth).RunListener(ln))
}

func newRouter(auth *ginmachine.Authenticator) *gin.Engine {
	r := gin.New()
	r.POST("/cron", auth.Require(), func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"machineId": ginmachine.MachineID(c)})
	})
	r.GET("/orders", auth.Accept(
		ginmachine.Users{Origins: []string{"https://app.example.com"}},
		ginmachine.APIKeys{Scopes: []string{"orders:read"}},
		ginmachine.OAuthTokens{Scopes: []string{"orders:read"}, Audience: "https://api.example.com"},
		ginmachine.Machines{IDs: []string{"mch_billing"}},
	), func(c *gin.Context) {
		caller, _ := ginmachine.CallerFrom(c)
		c.String(http.StatusOK, "the orders of %s, for its %s\n", caller.Subject(), caller.Kind())
	})
	return r
}
