package diameter

import "fmt"

// Result is a Result-Code, or with [Experimental] set, an Experimental-Result-Code of 3GPP's.
type Result uint32

// Experimental marks a [Result] that is sent as an Experimental-Result.
const Experimental Result = 1 << 31

// The results of RFC 6733, section 7.1.
const (
	Success                Result = 2001
	CommandUnsupported     Result = 3001
	TooBusy                Result = 3004
	ApplicationUnsupported Result = 3007
	InvalidHeaderBits      Result = 3008
	UnknownPeer            Result = 3010
	AVPUnsupported         Result = 5001
	UnknownSession         Result = 5002
	InvalidAVPValue        Result = 5004
	MissingAVP             Result = 5005
	AVPOccursTooManyTimes  Result = 5009
	NoCommonApplication    Result = 5010
	UnsupportedVersion     Result = 5011
	UnableToComply         Result = 5012
	InvalidAVPLength       Result = 5014
	InvalidMessageLength   Result = 5015
	NoCommonSecurity       Result = 5017
)

// The results of TS 29.214, section 5.5.
const (
	InvalidServiceInformation = Experimental | 5061
	FilterRestrictions        = Experimental | 5062
	ServiceNotAuthorized      = Experimental | 5063
	NoIPCANSession            = Experimental | 5065
)

func (r Result) avp() AVP {
	if r&Experimental != 0 {
		return ExperimentalResult.Group(VendorID.Uint(Vendor3GPP), ExperimentalResultCode.Uint(uint32(r&^Experimental)))
	}
	return ResultCode.Uint(uint32(r))
}

// IsSuccess reports whether the result is of the class 2xxx.
func (r Result) IsSuccess() bool { return r/1000 == 2 }

// IsProtocolError reports whether the result is of the class 3xxx, which concerns one hop.
func (r Result) IsProtocolError() bool { return r/1000 == 3 }

// IsTransient reports whether the result is of the class 4xxx, after which the request may yet succeed.
func (r Result) IsTransient() bool { return r/1000 == 4 }

// Fault is why a request is refused.
type Fault struct {
	Result Result
	text   string
	failed []AVP
}

// Faultf returns a fault whose text is sent as the Error-Message.
func Faultf(result Result, format string, values ...any) *Fault {
	return &Fault{Result: result, text: fmt.Sprintf(format, values...)}
}

// About names the AVP that is at fault.
func (f *Fault) About(a AVP) *Fault {
	if a.Code != 0 {
		a.Data = a.Data[:min(len(a.Data), 2*MaxText)]
		f.failed = []AVP{FailedAVP.Group(a)}
	}
	return f
}

func (f *Fault) Error() string { return f.text }
