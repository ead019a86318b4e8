// The parts of the API's JSON that the portal reads. /v1/openapi.json has all of it.

type Role = "network-admin" | "agency-admin" | "dispatcher" | "responder" | "application" | "capacity";
type AlarmKind = "emergency" | "peril";
type Fields = Record<string, unknown>;
type Query = Record<string, string | number | boolean | undefined>;

interface Page<T> { items: T[]; next?: string }
interface Outcome<T> { result: T; changed: boolean; raised?: number; warnings: string[] }
interface Named { id: string; name?: string; agency?: string }

interface Caller { id: string; name: string; role: Role; agency?: string; all_agencies?: boolean; user_id?: string; site?: string }
interface Token extends Caller { created: string; expires?: string; token?: string }

interface AlarmControl { disabled?: boolean; start?: string[]; clear?: string[] }
interface Agency extends Named { emergency?: AlarmControl; peril?: AlarmControl }

interface User {
  user_id: string;
  agency: string;
  alias?: string;
  functional_alias?: string;
  role?: string;
  duty?: "on" | "off";
  devices?: { imsi: string }[];
  status: { emergency: boolean; peril: boolean; uplift_until?: string; incidents?: { id: string; role: string }[] };
}

interface Alarm {
  user_id: string;
  agency: string;
  alias?: string;
  started: string;
  by?: string;
  until?: string;
  applications?: string[];
  imsis: string[] | null;
}

interface Assignment { user_id: string; role: string }
interface Incident extends Named { agency: string; type?: string; severity: number; assignments?: Assignment[]; opened: string; closed?: string }
interface Uplift { id: string; reason?: string; users: string[]; until: string }
interface Imported { added: number; updated: number; unchanged: number }

interface AdmissionParty { imsi?: string; qci: number; arp_level: number }
interface Admission extends AdmissionParty { event: "refused" | "preempted" | "restored"; site: string; for?: AdmissionParty; reason: string }

interface HistoryEvent {
  id: string;
  time: string;
  type: string;
  agency?: string;
  subject?: string;
  summary: string;
  by: { name: string; role?: Role };
  users?: string[];
  before?: Fields;
  after?: Fields;
  admission?: Admission;
}

interface UsageRecord {
  kind: string;
  subject: string;
  users?: string[];
  started: string;
  ended?: string;
  seconds: number;
  started_by?: string;
  reason?: string;
}
interface UsageRow { agency: string; user_id?: string; uplink_bytes: number; downlink_bytes: number }
interface AfterAction { records: UsageRecord[]; usage: UsageRow[] | null; timeline: HistoryEvent[] }

interface Lane { lane: number; load: number; dropped: number }
interface SiteDirection { capacity: number; guaranteeable: number; guaranteed: number }
interface SiteHealth {
  state: "degraded" | "reduced" | "assumed" | "ok";
  configured: number;
  capacity: number;
  reasons: { code: string; text: string }[] | null;
  notes?: string[];
}
interface Site {
  name: string;
  agent?: string;
  leaving: "downlink" | "uplink";
  downlink: SiteDirection;
  uplink: SiteDirection;
  /** An agent of an earlier release has none. */
  health?: SiteHealth;
  bearers: number;
  waiting: number;
  lanes: Lane[] | null;
}
interface Status { agent?: { mode: string }; components: { name: string; ready: boolean; detail?: string }[]; warnings: string[] | null }
