import { changeSets } from './change-sets.js'
import { compaction } from './compaction.js'
import { confirmation } from './confirmation.js'
import { convergence } from './convergence.js'
import { counters } from './counters.js'
import { errors } from './errors.js'
import { fragments } from './fragments.js'
import { gestures } from './gestures.js'
import { links } from './links.js'
import { network } from './network.js'
import { observers } from './observers.js'
import { ownership } from './ownership.js'
import { sequences } from './sequences.js'
import { sharedTypes } from './shared-types.js'
import { undo } from './undo.js'
import { values } from './values.js'

/** Compaction comes last, since it ends every peer's session. */
export const features = [
  errors,
  convergence,
  values,
  counters,
  sequences,
  sharedTypes,
  links,
  ownership,
  changeSets,
  gestures,
  confirmation,
  undo,
  fragments,
  observers,
  network,
  compaction,
]
