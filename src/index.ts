export { JetstreamError } from './errors.js'
export type { Cancel, ObserveOptions, Signal } from './signal.js'

export { t } from './schema/t.js'
export type {
  Counter,
  List,
  ModelMap,
  RichText,
  RichTextNode,
  RichTextRun,
  Text,
} from './schema/containers.js'
export type {
  ContainerField,
  Field,
  Fields,
  Init,
  MapField,
  Props,
  RefField,
  RefListField,
  ValueField,
} from './schema/field-types.js'
export type { Json } from './schema/json.js'

export { model } from './model/define.js'
export type {
  DefinedModel,
  FieldsOf,
  Instance,
  ModelClass,
  ModelOptions,
  Statics,
} from './model/define.js'
export type { HasFields, Model, SetOptions } from './model/model.js'

export { Scope } from './scope/scope.js'
export type { ScopeOptions } from './scope/scope.js'
export type { ApplyOptions } from './scope/apply-fragments.js'
export type { ChangeSet } from './scope/change-set.js'
export { arrayInsert, arrayRemove, constraint, hasNewValue } from './scope/constraints.js'
export type { Constraint } from './scope/constraints.js'
export type { Fragment } from './scope/fragments.js'
export type { ChangeSetOptions, Gesture } from './scope/grouping.js'
export { UndoManager } from './scope/undo.js'
export type { UndoOptions } from './scope/undo.js'

export { Session } from './sync/session.js'
export type { SessionOptions, SessionStatus } from './sync/session.js'
export type { ConnectionState, ScopeStatus } from './sync/channel.js'
export type { Clock } from './sync/clock.js'
export type { Connection, Receiver, Transport } from './sync/transport.js'
export type { Access } from './scope/link.js'
export { Presence } from './sync/presence.js'
export type { PresenceState } from './sync/presence.js'
