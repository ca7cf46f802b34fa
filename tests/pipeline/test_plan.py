"""The order in which a plan's jobs are wanted."""

from fluxconn.pipeline.planning.plan import Job, Plan


def test_a_jobs_chain_is_its_longest_way_to_the_end(tmp_path):
    plan = Plan(tmp_path)

    def add(name, seconds, *inputs):
        return plan.add_job("shard", name, "key", Job(name, "spec", list(inputs), seconds, 1))

    read = add("read", 1, "a file that no job makes")
    quick, slow = add("quick", 2, read), add("slow", 5, read)
    after_quick = add("after", 4, quick)
    end = add("end", 1, slow, after_quick)
    assert plan.seconds_to_end() == {read: 8, quick: 7, slow: 6, after_quick: 5, end: 1}
