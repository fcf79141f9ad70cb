import { JetstreamError, messageOf } from '../../src/errors.js'

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: 'no such file or folder',
  EACCES: 'permission denied',
  EISDIR: 'it is a folder',
  ENOTDIR: 'part of the path is not a folder',
  ENOSPC: 'the disk is full',
}

/** The command line is at fault, and not the data. The exit code is 2. */
export function usageError(message: string): JetstreamError {
  return new JetstreamError('usage', message)
}

export function fileError(action: string, cause: unknown): JetstreamError {
  const problem = FILE_PROBLEMS[(cause as NodeJS.ErrnoException).code ?? ''] ?? messageOf(cause)
  return new JetstreamError('file-failed', `Cannot ${action}: ${problem}`, { cause })
}

/** `where` is a line, a fragment, or the file as a whole. */
export function invalidFile(where: string, problem: string): JetstreamError {
  return new JetstreamError('invalid-file', `${where}: ${problem}`)
}
