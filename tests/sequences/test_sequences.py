from tests.sequences.search import check_sequences


def test_the_record_stays_sound_whatever_happens_to_a_job(store):
    counts = check_sequences(store.url, 12, first_seed=0, events=5, shrink=False)
    assert counts["runs"] > 3 * counts["sequences"] > 0
