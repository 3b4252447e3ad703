import fdfactor as fdf
from tests.support import agree, cases, fd_of, lfd_of

OUTPUTS = {
    "eval_fd": lambda fd, x, Lfd: {name: fd(x, lfd_of(lfd)) for name, lfd in Lfd.items()},
    "deriv_fd": lambda fd, x, Lfd: {"values": fd.deriv(Lfd)(x)},
    "mean_center": lambda fd, x: {
        "mean_coefs": fd.mean().coefs,
        "mean_values": fd.mean()(x),
        "center_coefs": fd.center().coefs,
    },
    "sd_fd": lambda fd, x: {"values": fd.sd()(x)},
    "var_fd": lambda fd, x, x2: {"coefs": fd.cov().coefs, "values": fd.cov()(x, x2)},
    "cross": lambda fd, fd2, x, x2: {"cov": fd.cov(fd2)(x, x2), "cor": fd.cor(fd2)(x, x2)},
    "cor_fd": lambda fd, x: {"cor": fd.cor()(x, x)},
    "linear": lambda fd, fd2, x, scalar: {
        "plus": (fd + fd2)(x),
        "minus": (fd - fd2)(x),
        "scaled": (scalar * fd)(x),
        "shifted": (fd + scalar)(x),
        "total": fd.sum()(x),
    },
    "plus": lambda fd, fd2, x: {"values": (fd + fd2)(x)},
    "times": lambda fd, fd2, x: {"values": (fd * fd2)(x)},
    "times_vector": lambda fd, factors, x: {"values": (factors * fd)(x)},
    "inprod_fd": lambda fd, fd2, Lfd1, Lfd2: {"inprod": fdf.inprod(fd, fd2, Lfd1, Lfd2)},
    "integral": lambda fd: {"integral": fd.integrate()},
    "eval3d": lambda fd, x: {"values": fd(x), "mean_values": fd.mean()(x)},
}


@cases("fd_ops")
def test_operation(case):
    given = {
        name: fd_of(value) if name.startswith("fd") else value
        for name, value in case["inputs"].items()
    }
    agree(case, **OUTPUTS[case["op"]](**given))
