package around

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/gin-gonic/gin"
	"golang.org/x/net/websocket"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// tokenFromSubprotocol moves a subprotocol of the form bearer.TOKEN into the Authorization header.
// It removes that subprotocol, so that no WebSocket library sends the token back.
func tokenFromSubprotocol(c *gin.Context) {
	header := c.Request.Header
	var others []string
	for protocol := range strings.SplitSeq(strings.Join(header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		protocol = strings.TrimSpace(protocol)
		if token, found := strings.CutPrefix(protocol, "bearer."); found {
			header.Add("Authorization", "Bearer "+token)
		} else {
			others = append(others, protocol)
		}
	}
	header.Set("Sec-WebSocket-Protocol", strings.Join(others, ", "))
}

// greetOverWebSocket selects the subprotocol that the client offers, and fails if it offers several.
func greetOverWebSocket(c *gin.Context) {
	caller, _ := ginmachine.CallerFrom(c)
	websocket.Server{Handler: func(conn *websocket.Conn) { fmt.Fprint(conn, "hello, ", caller.Subject()) }}.ServeHTTP(c.Writer, c.Request)
}

func TestABrowserPassesItsTokenAsAWebSocketSubprotocol(t *testing.T) {
	chromium, issuer := rig.Need(t, "chromium"), machinetest.New()
	r, auth := gin.New(), newAuth(t, issuer.Config())
	r.GET("/live", tokenFromSubprotocol, auth.Accept(ginmachine.Users{Origins: []string{"https://app.example.com"}}), greetOverWebSocket)
	r.GET("/", func(c *gin.Context) { c.String(http.StatusOK, "a page") })
	server := httptest.NewServer(r)
	defer server.Close()

	ctx, stop := chromedp.NewExecAllocator(t.Context(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	defer stop()
	ctx, stop = chromedp.NewContext(ctx)
	defer stop()
	if err := chromedp.Do(ctx, chromedp.Navigate(server.URL)); err != nil {
		t.Fatal(err)
	}

	const script = `new Promise(resolve => {
		const url = "ws://" + location.host + "/live", token = %q;
		const socket = new WebSocket(url, ["orders.v1", "bearer." + token]);
		socket.onmessage = event => resolve(socket.protocol + ": " + event.data);
		socket.onclose = event => resolve("closed with " + event.code);
	})`
	for token, want := range map[string]string{
		issuer.SessionToken(machinetest.Session{Subject: "user_1", Origin: "https://app.example.com"}): "orders.v1: hello, user_1",
		issuer.SessionToken(machinetest.Session{Origin: "https://other.example.com"}):                  "closed with 1006",
		"junk": "closed with 1006",
	} {
		if got := must(chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf(script, token), chromedp.EvalAwaitPromise))); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTheWebSocketRecipeAlsoTakesAHeaderButNotTwoTokens(t *testing.T) {
	issuer := machinetest.New()
	r, token := gin.New(), issuer.UserToken()
	r.GET("/", tokenFromSubprotocol, newAuth(t, issuer.Config()).Accept(ginmachine.Users{}))
	for protocols, want := range map[string]int{"orders.v1": http.StatusOK, "orders.v1, bearer." + token: http.StatusUnauthorized} {
		req, w := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+token)
		req.Header.Set("Sec-WebSocket-Protocol", protocols)
		if r.ServeHTTP(w, req); w.Code != want {
			t.Errorf("%.20s: got %d, want %d", protocols, w.Code, want)
		}
	}
}
