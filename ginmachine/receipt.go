package ginmachine

import (
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"
)

// receipt shows that an opaque token was checked for one exchange. It spares a
// second paid call where Gin's keys do not reach: after engine.HandleContext,
// which clears them, and in a mounted router.
//
// A context can be kept and put on a later request, and Gin reuses c, so
// neither tells exchanges apart. The reply's header map does.
type receipt struct {
	token digest
	reply http.Header
}

func newReceipt(c *gin.Context, token string) *receipt {
	return &receipt{token: digestOf(token), reply: c.Writer.Header()}
}

func (r *receipt) covers(c *gin.Context, token string) bool {
	return r != nil && reflect.ValueOf(r.reply).Pointer() == reflect.ValueOf(c.Writer.Header()).Pointer() && r.token == digestOf(token)
}
