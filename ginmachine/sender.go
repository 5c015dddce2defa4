package ginmachine

import (
	"net"
	"net/http"
	"net/netip"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/budget"
)

// sender is where a token came from, so that the budget can limit each address. The
// addresses are worked out only when an opaque token needs a call. Verify has no request and
// uses the zero value, so all of its tokens count as from one address.
type sender struct {
	request *http.Request
	gin     *gin.Context // nil for AuthenticateRequest
}

// addresses returns the connection's peer, which cannot be forged, and the client as Gin
// reports it. By default Gin believes X-Forwarded-For from anyone, so the client can be.
func (s sender) addresses() budget.Sender {
	if s.request == nil {
		return budget.Sender{}
	}
	host, _, err := net.SplitHostPort(s.request.RemoteAddr)
	if err != nil { // a middleware may have put a bare address there
		host = s.request.RemoteAddr
	}
	client := host
	if s.gin != nil {
		client = s.gin.ClientIP()
	}
	return budget.Sender{Peer: network(host), Client: network(client)}
}

// network returns the address that a host is counted under. For IPv6 that is its /64, since
// one host commonly has all of those addresses.
func network(host string) netip.Addr {
	ip, _ := netip.ParseAddr(host) // all hosts that do not parse count as the zero Addr
	ip = ip.Unmap()
	if ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().Addr()
	}
	return ip
}
