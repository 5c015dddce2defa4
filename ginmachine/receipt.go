package ginmachine

import (
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"
)

// receipt shows that a token was checked for one exchange. It carries the caller
// to guards that Gin's keys do not reach: after engine.HandleContext, which
// clears them, and in a mounted router.
//
// A context can be kept and put on a later request, and Gin reuses c, so
// neither tells exchanges apart. The reply's header map does.
type receipt struct {
	token string
	reply http.Header
}

func (r *receipt) covers(c *gin.Context) bool {
	if r == nil {
		return false
	}
	token, _ := bearerToken(c.Request.Header)
	sameReply := reflect.ValueOf(r.reply).Pointer() == reflect.ValueOf(c.Writer.Header()).Pointer()
	return sameReply && r.token == token
}

// earlierAdmission returns what a guard has already made of this exchange, or nil.
func earlierResult(c *gin.Context) *callerContext {
	if a := callerContextInKeys(c); a != nil {
		return a
	}
	if a := callerContextIn(c.Request.Context()); a != nil && a.receipt.covers(c) {
		return a
	}
	return nil
}
