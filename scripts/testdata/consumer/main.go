// This program is a user's: scripts/install-test builds it in a fresh module.
package main

import (
	"context"
	"log"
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
	log.Print(newRouter(auth).Run("127.0.0.1:3000"))
}

func newRouter(auth *ginmachine.Authenticator) *gin.Engine {
	r := gin.New()
	r.POST("/cron", auth.Require(), func(c *gin.Context) {
		c.JSON(http.StatusOK, gin.H{"machineId": ginmachine.MachineID(c)})
	})
	return r
}
