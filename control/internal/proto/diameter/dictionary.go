package diameter

import "github.com/fiorix/go-diameter/v4/diam/avp"

// The applications.
const (
	Gx    = 16777238
	Rx    = 16777236
	Relay = 0xffffffff
)

// The commands.
const (
	CapabilitiesExchange = 257
	ReAuth               = 258
	AA                   = 265
	CreditControl        = 272
	AbortSession         = 274
	SessionTermination   = 275
	DeviceWatchdog       = 280
	DisconnectPeer       = 282
)

// The vendors whose AVPs Gx and Rx use.
const (
	Vendor3GPP  = 10415
	VendorETSI  = 13019
	vendor3GPP2 = 5535
)

// highestCode bounds the AVP codes that each of them, and the IETF, has given out.
var highestCode = map[uint32]uint32{0: 899, Vendor3GPP: 4999, VendorETSI: 1999, vendor3GPP2: 9099}

func ietf(code uint32) Attribute { return Attribute{Code: code, Mandatory: true} }

func tgpp(code uint32, mandatory bool) Attribute { return Attribute{code, Vendor3GPP, mandatory} }

// The AVPs of the base protocol and of credit control.
var (
	SessionID                   = ietf(avp.SessionID)
	OriginHost                  = ietf(avp.OriginHost)
	OriginRealm                 = ietf(avp.OriginRealm)
	OriginStateID               = ietf(avp.OriginStateID)
	DestinationHost             = ietf(avp.DestinationHost)
	DestinationRealm            = ietf(avp.DestinationRealm)
	HostIPAddress               = ietf(avp.HostIPAddress)
	VendorID                    = ietf(avp.VendorID)
	ProductName                 = Attribute{Code: avp.ProductName}
	SupportedVendorID           = ietf(avp.SupportedVendorID)
	AuthApplicationID           = ietf(avp.AuthApplicationID)
	AcctApplicationID           = ietf(avp.AcctApplicationID)
	VendorSpecificApplicationID = ietf(avp.VendorSpecificApplicationID)
	InbandSecurityID            = ietf(avp.InbandSecurityID)
	DisconnectCause             = ietf(avp.DisconnectCause)
	ResultCode                  = ietf(avp.ResultCode)
	ExperimentalResult          = ietf(avp.ExperimentalResult)
	ExperimentalResultCode      = ietf(avp.ExperimentalResultCode)
	ErrorMessage                = Attribute{Code: avp.ErrorMessage}
	FailedAVP                   = ietf(avp.FailedAVP)
	ProxyInfo                   = ietf(avp.ProxyInfo)
	ReAuthRequestType           = ietf(avp.ReAuthRequestType)
	TerminationCause            = ietf(avp.TerminationCause)
	CCRequestType               = ietf(avp.CCRequestType)
	CCRequestNumber             = ietf(avp.CCRequestNumber)
	SubscriptionID              = ietf(avp.SubscriptionID)
	SubscriptionIDType          = ietf(avp.SubscriptionIDType)
	SubscriptionIDData          = ietf(avp.SubscriptionIDData)
	FramedIPAddress             = ietf(avp.FramedIPAddress)
	FramedIPv6Prefix            = ietf(avp.FramedIPv6Prefix)
	CalledStationID             = ietf(avp.CalledStationID)
)

// The AVPs of Gx (TS 29.212).
var (
	SupportedFeatures              = tgpp(avp.SupportedFeatures, false)
	FeatureListID                  = tgpp(avp.FeatureListID, false)
	FeatureList                    = tgpp(avp.FeatureList, false)
	TGPPUserLocationInfo           = tgpp(avp.TGPPUserLocationInfo, true)
	NetworkRequestSupport          = tgpp(avp.NetworkRequestSupport, true)
	BearerControlMode              = tgpp(1023, true)
	EventTrigger                   = tgpp(avp.EventTrigger, true)
	ChargingRuleInstall            = tgpp(avp.ChargingRuleInstall, true)
	ChargingRuleRemove             = tgpp(avp.ChargingRuleRemove, true)
	ChargingRuleDefinition         = tgpp(avp.ChargingRuleDefinition, true)
	ChargingRuleName               = tgpp(avp.ChargingRuleName, true)
	ChargingRuleReport             = tgpp(1018, true)
	PCCRuleStatus                  = tgpp(1019, true)
	RuleFailureCode                = tgpp(1031, true)
	ResourceAllocationNotification = tgpp(1063, false)
	Precedence                     = tgpp(avp.Precedence, true)
	FlowInformation                = tgpp(avp.FlowInformation, false)
	FlowDirection                  = tgpp(avp.FlowDirection, false)
	QoSInformation                 = tgpp(avp.QoSInformation, true)
	DefaultEPSBearerQoS            = tgpp(avp.DefaultEPSBearerQoS, false)
	QoSClassIdentifier             = tgpp(avp.QoSClassIdentifier, true)
	AllocationRetentionPriority    = tgpp(avp.AllocationRetentionPriority, false)
	PriorityLevel                  = tgpp(avp.PriorityLevel, false)
	PreemptionCapability           = tgpp(avp.PreemptionCapability, false)
	PreemptionVulnerability        = tgpp(avp.PreemptionVulnerability, false)
	GuaranteedBitrateUL            = tgpp(avp.GuaranteedBitrateUL, true)
	GuaranteedBitrateDL            = tgpp(avp.GuaranteedBitrateDL, true)
	APNAggregateMaxBitrateUL       = tgpp(avp.APNAggregateMaxBitrateUL, false)
	APNAggregateMaxBitrateDL       = tgpp(avp.APNAggregateMaxBitrateDL, false)
)

// The AVPs of Rx (TS 29.214).
var (
	AFApplicationIdentifier   = tgpp(avp.AFApplicationIdentifier, true)
	MCPTTIdentifier           = tgpp(avp.MCPTTIdentifier, false)
	MCVideoIdentifier         = tgpp(avp.MCVideoIdentifier, false)
	MPSIdentifier             = tgpp(avp.MPSIdentifier, false)
	ServiceURN                = tgpp(avp.ServiceURN, true)
	ReservationPriority       = Attribute{Code: avp.ReservationPriority, Vendor: VendorETSI}
	RxRequestType             = tgpp(avp.RxRequestType, false)
	SpecificAction            = tgpp(avp.SpecificAction, true)
	AbortCause                = tgpp(avp.AbortCause, true)
	Flows                     = tgpp(avp.Flows, true)
	MediaComponentDescription = tgpp(avp.MediaComponentDescription, true)
	MediaComponentNumber      = tgpp(avp.MediaComponentNumber, true)
	MediaType                 = tgpp(avp.MediaType, true)
	MediaSubComponent         = tgpp(avp.MediaSubComponent, true)
	FlowNumber                = tgpp(avp.FlowNumber, true)
	FlowDescription           = tgpp(avp.FlowDescription, true)
	FlowStatus                = tgpp(avp.FlowStatus, true)
	FlowUsage                 = tgpp(avp.FlowUsage, true)
	MaxRequestedBandwidthUL   = tgpp(avp.MaxRequestedBandwidthUL, true)
	MaxRequestedBandwidthDL   = tgpp(avp.MaxRequestedBandwidthDL, true)
	MinRequestedBandwidthUL   = tgpp(avp.MinRequestedBandwidthUL, false)
	MinRequestedBandwidthDL   = tgpp(avp.MinRequestedBandwidthDL, false)
	RRBandwidth               = tgpp(avp.RRBandwidth, true)
	RSBandwidth               = tgpp(avp.RSBandwidth, true)
)

// grouped and numeric hold the AVPs above that a peer sends, and that are groups or have 32 bits.
var (
	grouped = setOf(
		VendorSpecificApplicationID, ProxyInfo, SubscriptionID, SupportedFeatures, ChargingRuleReport, QoSInformation,
		DefaultEPSBearerQoS, AllocationRetentionPriority, MediaComponentDescription, MediaSubComponent,
	)
	numeric = setOf(
		OriginStateID, VendorID, SupportedVendorID, AuthApplicationID, AcctApplicationID, InbandSecurityID, DisconnectCause,
		TerminationCause, CCRequestType, CCRequestNumber, SubscriptionIDType, FeatureListID, FeatureList, NetworkRequestSupport,
		EventTrigger, PCCRuleStatus, RuleFailureCode, QoSClassIdentifier, PriorityLevel, PreemptionCapability,
		PreemptionVulnerability, GuaranteedBitrateUL, GuaranteedBitrateDL, APNAggregateMaxBitrateUL, APNAggregateMaxBitrateDL,
		ReservationPriority, RxRequestType, SpecificAction, MediaComponentNumber, MediaType, FlowNumber, FlowStatus, FlowUsage,
		MaxRequestedBandwidthUL, MaxRequestedBandwidthDL, MinRequestedBandwidthUL, MinRequestedBandwidthDL, RRBandwidth, RSBandwidth,
	)
)

func setOf(kinds ...Attribute) map[Attribute]bool {
	set := map[Attribute]bool{}
	for _, kind := range kinds {
		set[kind.plain()] = true
	}
	return set
}
