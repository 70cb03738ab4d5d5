"""The errors a user can meet. Each carries the exit status of the command line."""


class ForecombError(Exception):
    """A run failed: the store or the warehouse could not be reached, or a query failed."""

    exit_status = 1


class InputError(ForecombError):
    """The job, an argument or the data is wrong. The message names the cause and the place."""

    exit_status = 2


class JobBusyError(ForecombError):
    """Another runner holds the job."""

    exit_status = 3
